"""Reading a corpus into its rows, and one array of tokens for each domain."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from bros_core._data.base import limits
from bros_core._data.base.checks import listed, located
from bros_core._data.base.spool import GroupedSpool, Spool
from bros_core._data.base.types import DomainRows, DomainTokens, TextData
from bros_core._data.files.source import Source
from bros_core._data.text.documents import Documents, Row
from bros_core._data.text.rows import LineWriter, no_text
from bros_core._data.text.tokens import Encoder, byte_encoder, load_encoder
from bros_core._errors import DataError

Given = Sequence[tuple[Source, Callable[[Documents], Iterable[Row]]]]


def read_text_dataset(given: Given, tokenizer: Path | None, least: int = 2) -> TextData:
    """`train` needs at `least` so many domains."""
    with located("tokenizer"):
        encoder = load_encoder(tokenizer) if tokenizer else byte_encoder()
    splits: dict[str, DomainTokens] = {}
    counts, rows = {}, {}
    for source, read in given:
        name, documents = source.split, Documents(source, encoder, splits.get("train", ()))
        with located(name):
            split = _Split(source, encoder)
            for row in read(documents):
                split.add(row)
            documents.tally.report()
            if source.optional and not split.counts:
                continue
            split.check(documents, least if name == "train" else 1)
            (splits[name], rows[name]), counts[name] = split.finish(), split.counts
    return TextData(
        domains=tuple(splits["train"]),
        vocabulary_size=encoder.vocabulary_size,
        train=splits["train"],
        validation=splits.get("validation"),
        test=splits.get("test"),
        documents={name: counted.total() for name, counted in counts.items()},
        domain_documents=dict(counts["train"]),
        tokenizer=encoder.source,
        notes=tuple(source.notes),
        rows=rows,
    )


class _Split:
    def __init__(self, source: Source, encoder: Encoder) -> None:
        self._source, self._encoder = source, encoder
        self._tokens, self._lines = GroupedSpool(), LineWriter()
        self._domains, self._starts = Spool(), Spool()
        self._codes: dict[str, int] = {}
        self._named: dict[str, None] = {}
        """Also those that have no text so far."""
        self._ended: dict[str, bool] = {}
        """Whether a domain's tokens end with a separator of their own."""
        self._rows = self._size = 0
        self.counts: Counter[str] = Counter()

    def add(self, row: Row) -> None:
        place, domain, line, content, continues = row
        encoder = self._encoder
        if domain and domain not in self._named:
            self._named[domain] = None
            if len(self._named) > limits.MAX_DOMAINS:
                raise DataError(
                    f"{place}: there are more than {limits.MAX_DOMAINS:,} domains. "
                    "Group the documents into fewer."
                )
        if isinstance(content, str):
            with located(place):
                tokens, ended = encoder.encode(content), False
        else:
            tokens = content.astype(encoder.dtype).tobytes()
            ended = tokens.endswith(encoder.separator)
        if not len(content):
            return
        if not (continues or self._ended.get(domain, True)):
            self._tokens.write(domain, encoder.separator)
        self._domains.write_integer(self._codes.setdefault(domain, len(self._codes)))
        self._starts.write_integer(self._tokens.sizes.get(domain, 0) // encoder.dtype.itemsize)
        self._tokens.write(domain, tokens)
        self._lines.write(line)
        self._ended[domain] = ended
        self.counts[domain] += not continues
        self._rows, self._size = self._rows + 1, self._size + len(tokens) + len(encoder.separator)
        self._source.check_size(self._rows, self._size)

    def check(self, documents: Documents, least: int) -> None:
        unread = "".join(f" {line[0].upper()}{line[1:]}" for line in documents.tally.lines()[:3])
        if not self.counts and documents.first_empty:
            raise no_text(documents.first_empty)
        if not self.counts:
            raise DataError(f"it holds no images and no text.{unread}")
        if empty := [name for name in self._named if not self._tokens.sizes.get(name)]:
            raise DataError(f"the domain {listed(empty)} has no text. Add some or remove it.")
        if len(self.counts) < least:
            raise DataError(
                f"all text is in the domain {listed(list(self.counts))}. "
                f"A mixture needs at least two.{unread}"
            )

    def finish(self) -> tuple[DomainTokens, DomainRows]:
        numbers = self._domains.array(np.int64), self._starts.array(np.int64)
        return self._tokens.arrays(self._encoder.dtype), DomainRows(self._lines.lines(), *numbers)
