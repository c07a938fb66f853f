"""Rows as a pretrained language model will see them. It needs no weights."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from bros_core._data import Dataset, Lines, RowsData, TextData, has_sample, read_sample
from bros_core._errors import DataError
from bros_core._spec import ModelSpec, sourced_model
from bros_core._training import (
    IGNORED,
    Change,
    Tokens,
    build_model,
    change_warnings,
    without_weights,
)

_MOST_COUNTED = 2000


class InspectedSource(NamedTuple):
    name: str
    rows: int
    tokens: int
    loss_tokens: int
    """Those that carry loss, after any cut."""
    cut_rows: int
    is_estimated: bool
    shown: list[list[tuple[str, bool]]]
    """For a few rows, each stretch of text and whether it carries loss."""


def inspect_rows(
    dataset: Dataset, source: str, length: int | None, shown: int
) -> tuple[list[InspectedSource], list[str]]:
    """Each training source, and warnings."""
    fields = {"name": sourced_model(), "source": source}
    spec = ModelSpec.model_validate(fields | ({"sequence_length": length} if length else {}))
    with without_weights(), torch.device("meta"):
        model: Any = build_model(spec, (1,), 0, 0, torch.device("meta"))
    found, changes, longest = [], list[int](), model.longest
    for name, lines, rows in _sources(dataset):
        places = np.unique(np.linspace(0, len(rows) - 1, _MOST_COUNTED).round().astype(int))
        read: list[Tokens] = []
        for record in (json.loads(lines[row]) for row in rows[places]):
            if isinstance(dataset, TextData) and "input_ids" in record and not has_sample(record):
                raise DataError(
                    "These rows are tokens already, and a model reads them as they are."
                )
            sample = read_sample(record)
            # A mixture packs running text, and cuts none of it.
            is_packed = isinstance(dataset, TextData) and len(sample.pieces) == 1
            model.longest = 2**62 if is_packed else longest
            read.append(model.tokens(sample))
        changes += (each.changes for each in read)
        counts = [
            (each.length, sum(t != IGNORED for t in each.targets), bool(each.changes & Change.CUT))
            for each in read
        ]
        totals = (round(total) for total in np.mean(counts, 0) * len(rows))
        stretches = [list(_stretches(each, model.tokenizer, longest)) for each in read[:shown]]
        found.append(InspectedSource(name, len(rows), *totals, len(read) < len(rows), stretches))  # type: ignore[call-arg]
    return found, list(change_warnings(changes, "the counted"))


def _sources(dataset: Dataset) -> Iterator[tuple[str, Lines, NDArray[np.int64]]]:
    if isinstance(dataset, RowsData):
        yield "all", dataset.train, np.arange(len(dataset.train))
    elif isinstance(dataset, TextData):
        rows = dataset.rows["train"]
        for code, name in enumerate(dataset.domains):
            yield name, rows.lines, np.flatnonzero(rows.domains == code)
    else:
        raise DataError("This is labelled data. To read it as rows of text, add --rows.")


def _stretches(tokens: Tokens, tokenizer: Any, longest: int) -> Iterator[tuple[str, bool]]:
    inputs, targets = tokens.inputs, tokens.targets
    pairs = zip(inputs[1:], targets, strict=False)
    if len(inputs) == len(targets) and all(target in (IGNORED, own) for own, target in pairs):
        ids = inputs + targets[-1:] * (targets[-1] != IGNORED)
        learned = [False, *(target != IGNORED for target in targets)]
    else:
        # An encoder reads the first, and a decoder writes the second.
        ids, learned = inputs + targets, [False] * len(inputs) + [True] * len(targets)
    most = 2 * longest
    for is_learned, own in groupby(zip(ids[:most], learned, strict=False), lambda pair: pair[1]):
        yield tokenizer.decode([token for token, _ in own]), is_learned
    if len(ids) > most:
        yield "…", False
