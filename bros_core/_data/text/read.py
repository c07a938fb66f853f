"""Reading records, or a folder for each domain, into one token array for each domain."""

import io
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, composed, listed, located, name_key, quoted
from bros_core._data.base.spool import Spool
from bros_core._data.base.types import DomainTokens, TextData
from bros_core._data.files.decoding import detect_encoding, read_lines
from bros_core._data.files.folders import Filed, note_skipped
from bros_core._data.files.source import Source
from bros_core._data.text.records import FORM, Record, json_lines
from bros_core._data.text.tokens import Encoder, byte_encoder, load_encoder
from bros_core._data.text.turns import has_sample, read_sample
from bros_core._errors import DataError

Documents = Iterator[tuple[str, str, str]]
"""The place, the domain and the text of each."""


def read_text_dataset(given: list[tuple[Source, Documents]], tokenizer: Path | None) -> TextData:
    with located("tokenizer"):
        encoder = load_encoder(tokenizer) if tokenizer else byte_encoder()
    splits, counts = {}, {}
    for source, documents in given:
        with located(name := source.split):
            splits[name], counts[name] = _read_split(source, documents, encoder)
            if name == "train" and len(splits[name]) < 2:
                raise DataError(
                    f"all text is in the domain {listed(list(splits[name]))}. "
                    "A mixture needs at least two."
                )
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
    )


def _read_split(
    source: Source, documents: Documents, encoder: Encoder
) -> tuple[DomainTokens, Counter[str]]:
    spools: dict[str, Spool] = defaultdict(Spool)
    counts: Counter[str] = Counter()
    count = size = 0
    for place, domain, text in documents:
        spool = spools[domain]
        if len(spools) > limits.MAX_DOMAINS:
            raise DataError(
                f"{place}: there are more than {limits.MAX_DOMAINS:,} domains. "
                "Group the documents into fewer."
            )
        with located(place):
            tokens = encoder.encode(text)
        if tokens:
            spool.write(encoder.separator + tokens if spool.size else tokens)
            count += 1
            counts[domain] += 1
            size += len(tokens) + len(encoder.separator)
            source.check_size(count, size)
    if not spools:
        raise DataError(f"the file is empty. {FORM}")
    if empty := [domain for domain, spool in spools.items() if not spool.size]:
        raise DataError(f"the domain {listed(empty)} has no text. Add some or remove it.")
    return {domain: spool.array(encoder.dtype) for domain, spool in spools.items()}, counts


def record_documents(records: Iterator[Record], split: str) -> Documents:
    """A held-out file whose first row names no domain may leave them out."""
    optional = None
    for record in records:
        unnamed = "domain" not in map(name_key, record.fields)
        optional = unnamed and split != "train" if optional is None else optional
        text = _document(record)
        domain = "target" if optional and unnamed else _text(record, "domain")
        yield record.place, composed(clean_name(domain, f"{record.place}: the domain")), text


def folder_documents(source: Source, files: list[Filed]) -> Documents:
    """A file is a document, but a .jsonl file holds one on each line."""
    binary = []
    for file in files:
        with located(place := quoted(file.name)):
            content = file.member.read()
            if b"\0" in content[:4096] and detect_encoding(content[:4]) == "utf-8":
                binary.append(file.name)
                continue
            lines = read_lines(
                io.BytesIO(content),
                source.options.encoding,
                lambda text: source.note(f"{place}: {text}"),
            )
            if file.member.suffix in (".jsonl", ".ndjson"):
                texts = list(map(_document, json_lines(lines)))
            else:
                texts = ["".join(lines)]
        yield from ((place, file.folder, text) for text in texts)
    if len(binary) == len(files):
        raise DataError(f"it holds no images and no text, but files such as {listed(binary, 3)}.")
    note_skipped(source, binary, "not text")


def _document(record: Record) -> str:
    if "text" in map(name_key, record.fields) or not has_sample(record.fields):
        return _text(record, "text")
    with located(record.place):
        return read_sample(record.fields).text


def _text(record: Record, name: str) -> str:
    place, pairs = record.place, record.fields.pairs
    values = [value for key, value in pairs if name_key(key) == name]
    if len(values) != 1:
        raise DataError(
            f"{place} needs one field named {name}, but has "
            f"{listed([key for key, _ in pairs]) or 'no fields'}. {FORM}"
        )
    if isinstance(value := values[0], str) or (name == "domain" and type(value) is int):
        return str(value)
    nested = isinstance(value, list | dict)
    shown = "a list or object" if nested else quoted(json.dumps(value, default=str))
    raise DataError(f"{place}: {name} is {shown}. Make it a string.")
