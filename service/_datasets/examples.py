"""The values or the image of a dataset's row, to show beside its label."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from bros_core import DataError
from bros_core import internal as core
from bros_core.internal import Cell, Suspect
from service._errors import UnavailableError
from service._records import Dataset
from service._storage import Storage, paths

logger = logging.getLogger(__name__)

# Of a list's long texts. A review has two lists, and a gRPC client takes 4 MiB by default.
_MOST_BYTES, _LONG = 3 * 2**19, 256

Row = TypeVar("Row", bound=Suspect)


def with_content(items: list[Row], dataset_id: str, storage: Storage) -> list[Row]:
    """A ranking is worth having without it, as when the dataset has been deleted."""
    try:
        open_file = partial(storage.open, paths.dataset(dataset_id))
        return _fitted(core.add_content(items, dataset_id, open_file))
    except (DataError, UnavailableError) as error:
        logger.info("The rows of dataset %s cannot be shown: %s", dataset_id, error)
        return items


def _fitted(items: list[Row]) -> list[Row]:
    """If the texts are too large together, each long one is cut to an equal share, and marked."""
    texts = (value for item in items for value in item.values.values() if isinstance(value, str))
    sizes = [size for text in texts if (size := len(text.encode())) > _LONG]
    if sum(sizes) <= _MOST_BYTES:
        return items
    share = _MOST_BYTES // len(sizes)

    def cut(value: Cell) -> Cell:
        if not isinstance(value, str) or len(encoded := value.encode()) <= share:
            return value
        return encoded[:share].decode(errors="ignore") + core.CUT_MARK

    values = ({name: cut(value) for name, value in item.values.items()} for item in items)
    return [i.model_copy(update={"values": v}) for i, v in zip(items, values, strict=True)]


def with_texts(
    columns: Sequence[str], rows: Iterable[Sequence[Cell]], dataset: Dataset, storage: Storage
) -> tuple[list[str], Iterable[Sequence[Cell]]]:
    """A table of verdicts, with the upload's columns of text after its own."""
    names = [column.name for column in dataset.summary.columns if column.kind == "text"]
    open_file = partial(storage.open, paths.dataset(dataset.id))

    def extended(rest: Iterator[Sequence[Cell]]) -> Iterator[Sequence[Cell]]:
        while block := list(islice(rest, 1000)):
            fields: list[Any] = [dict(zip(columns, row, strict=True)) for row in block]
            suspects = [Suspect.model_construct(**each) for each in fields]
            shown = core.add_content(suspects, dataset.id, open_file)
            for row, each in zip(block, shown, strict=True):
                yield [*row, *map(each.values.get, names)]

    added = [f"{name} (text)" if name in columns else name for name in names]
    return [*columns, *added], extended(iter(rows)) if names else rows
