"""The rows of a corpus, from records and from files of any kind."""

import io
import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, composed, listed, located, quoted
from bros_core._data.files.archives import Member, copied, unpacked
from bros_core._data.files.decoding import detect_encoding, read_lines
from bros_core._data.files.folders import Filed
from bros_core._data.files.formats import detect_format, is_compressed
from bros_core._data.files.source import Shard, Source
from bros_core._data.text import layout
from bros_core._data.text.csv_rows import csv_header
from bros_core._data.text.fields import fields_of, key_of, value_of
from bros_core._data.text.forms import EmptyRowError, has_document, has_sample, learnable_sample
from bros_core._data.text.records import FORM, Record, read_records
from bros_core._data.text.samples import as_json
from bros_core._data.text.tally import Tally
from bros_core._data.text.token_ids import Ids, file_ids, row_ids
from bros_core._data.text.tokens import Encoder
from bros_core._errors import DataError

TARGET = "target"
_SMALL_FILE = 2**20


class Row(NamedTuple):
    place: str
    domain: str
    line: str
    """As JSON."""
    content: str | Ids
    """Empty if the row was left out."""
    continues: bool = False
    """It is a further piece of a long document."""


class Documents:
    """Of one split."""

    def __init__(self, source: Source, encoder: Encoder, trained: Iterable[str]) -> None:
        self._source, self._encoder, self._trained = source, encoder, set(trained)
        self.tally = Tally(source)
        self.first_empty: EmptyRowError | None = None
        self._bytes = 0
        self._field = source.options.domain_column or "domain"

    def of_records(self, records: Iterable[Record], usual: str | None = None) -> Iterator[Row]:
        """`usual` is the domain if the first row names none. A held-out file has one anyway."""
        usual = usual or (TARGET if self._source.split != "train" else None)
        for number, record in enumerate(records):
            named = value_of(record.fields, self._field)
            usual = None if named is not None and not number else usual
            yield from self._row(record, named if named is not None else usual)

    def of_files(self, files: Iterable[Filed]) -> Iterator[Row]:
        for file in files:
            found = False
            with ExitStack() as stack, _in_file(quoted(file.name)):
                for row in self._of_file(file, stack):
                    found = True
                    yield row
            if not found:
                self.tally.left_out("file", "with no text", quoted(file.name))

    def of_text(self, file: IO[bytes], place: str, domain: str) -> Iterator[Row]:
        """A long one is divided at its lines, so that a mixture can take a part of it."""
        source = self._source
        note = (lambda text: source.note(f"{place}: {text}")) if place else source.note
        texts = _divided(read_lines(file, source.options.encoding, note, any_length=True))
        for number, text in enumerate(texts):
            yield Row(place, domain, as_json({"text": text}), text, continues=number > 0)

    def _row(self, record: Record, domain: Any) -> Iterator[Row]:
        place, fields, line = record
        content: str | Ids = ""
        try:
            content, unread = self._content(record)
        except EmptyRowError as error:
            self.first_empty = self.first_empty or error
            self.tally.left_out("row", f"in which {error.reason}", place)
            if domain is None or "null" in error.reason:
                return
        else:
            if domain is None and key_of(self._field).split(".")[0] in map(key_of, fields):
                self.tally.left_out("row", f"in which {quoted(self._field)} is null", place)
                return
            for reason in unread:
                self.tally.remark("row", f"in which {reason}", place)
        if domain is None:
            raise DataError(_lacks(record, self._field) + " Or set domain_column.")
        if not isinstance(domain, str | int) or isinstance(domain, bool):
            shown = "a list or object" if isinstance(domain, list | dict) else json.dumps(domain)
            raise DataError(f"{place}: {self._field} is {shown}. Make it a string.")
        yield Row(place, composed(clean_name(str(domain), f"{place}: the domain")), line, content)

    def _content(self, record: Record) -> tuple[str | Ids, Iterable[str]]:
        place, fields, _ = record
        keys = [key_of(key) for key, _ in fields.pairs]
        if keys.count("text") > 1 or not (has_document(keys) or not fields_of(fields)):
            raise DataError(_lacks(record, "text"))
        with located(place):
            if value_of(fields, "input_ids") is not None and not has_sample(keys):
                return row_ids(fields, self._encoder)
            sample = learnable_sample(fields, [key_of(self._field).split(".")[0]])
        return sample.text, sample.unread

    def _of_file(self, file: Filed, stack: ExitStack) -> Iterator[Row]:
        member, place, suffix = file.member, quoted(file.name), layout.plain_name(file.member)[1]
        if not member.size:
            return
        content = self._unpacked(member, stack)
        opened = content.open("rb") if isinstance(content, Path) else io.BytesIO(content)
        head = stack.enter_context(opened).read(4096)
        is_binary = b"\0" in head and detect_encoding(head[:4]) == "utf-8"
        # A loose file's rows may name their own domains, and a held-out one need have none.
        domain = file.folder or TARGET
        if isinstance(content, Path) and (suffix in layout.TOKENS):
            yield from self._of_tokens(content, place, domain)
        elif isinstance(content, Path) and (records := self._records(content, file, head)):
            if file.listed or self._source.options.domain_column:
                yield from self.of_records(records, file.folder)
            else:
                yield from (row for record in records for row in self._row(record, domain))
        elif is_binary:
            self.tally.left_out("file", "that is not text", place)
            yield Row(place, "", "", "")
        else:
            if suffix in layout.MAYBE_ROWS:
                self.tally.remark("file", "with no field `text`, read whole as text", place)
            held_out = self._source.split != "train" and file.listed
            yield from self.of_text(
                opened, place, TARGET if held_out and domain not in self._trained else domain
            )

    def _unpacked(self, member: Member, stack: ExitStack) -> Path | bytes:
        """A small document needs no file."""
        is_small = not layout.holds_rows(member) and member.size <= _SMALL_FILE
        if is_small and not is_compressed(content := member.read()):
            return content
        path = member.path or copied(self._source, member.pieces(), stack)
        path = unpacked(self._source, path, stack)
        self._bytes += path.stat().st_size
        self._source.check_size(0, self._bytes)
        return path

    def _records(self, path: Path, file: Filed, head: bytes) -> Iterator[Record] | None:
        """None if the file is a document."""
        suffix = layout.plain_name(file.member)[1]
        source = replace(self._source, path=path, shards=[Shard(file.name, path)])
        if not layout.holds_rows(file.member) or not head.strip():
            return None
        if suffix in (".csv", ".tsv") and not has_document(csv_header(source, below_title=True)[0]):
            return None
        try:
            kind: str = detect_format(path)
            if suffix in layout.TABLES and kind not in ("parquet", "arrow"):
                raise DataError("the Parquet or Arrow file is damaged. Save it again.")
            if kind not in ("json", "jsonl", "parquet", "arrow"):
                kind = "csv" if suffix in (".csv", ".tsv") else "jsonl"
            records = read_records(source, kind)
            first = list(islice(records, 100 if suffix == ".json" else 0))
        except DataError:
            if suffix == ".json" and b'"text"' not in head:
                return None
            raise
        if suffix == ".json" and not any(has_document(record.fields) for record in first):
            return None
        place = quoted(file.name)
        return (each._replace(place=f"{place}, {each.place}") for each in chain(first, records))

    def _of_tokens(self, path: Path, place: str, domain: str) -> Iterator[Row]:
        try:
            rows = file_ids(path, self._encoder)
        except DataError as error:
            self.tally.left_out("file", f"that is not text, and {error}", place)
            yield Row(place, "", "", "")
            return
        for ids, continues in rows:
            yield Row(place, domain, json.dumps({"input_ids": ids.tolist()}), ids, continues)


@contextmanager
def _in_file(place: str) -> Iterator[None]:
    """A row's own place has the file's name already."""
    try:
        with located(place):
            yield
    except DataError as error:
        error.args = (str(error).replace(f"{place}: {place}", place, 1),)
        raise


def _lacks(record: Record, name: str) -> str:
    found = listed([key for key, _ in record.fields.pairs]) or "no fields"
    return f"{record.place} needs one field named {name}, but has {found}. {FORM}"


def _divided(lines: Iterable[str]) -> Iterator[str]:
    most, held = limits.MAX_ROW_LENGTH, ""
    for line in lines:
        if held and len(held) + len(line) > most >= len(line):
            yield held
            held = ""
        held, start = held + line, 0
        while len(held) - start > most:
            end = held.rfind(" ", start + most // 2, start + most)
            end = end if end > 0 else start + most
            yield held[start:end]
            start = end
        held = held[start:]
    if held:
        yield held
