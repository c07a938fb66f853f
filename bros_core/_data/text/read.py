"""Reading JSON Lines, or a folder for each domain, into one token array for each domain."""

import io
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, composed, listed, located, name_key, quoted
from bros_core._data.base.spool import Spool
from bros_core._data.base.types import DomainTokens, TextData
from bros_core._data.files.decoding import detect_encoding, read_lines
from bros_core._data.files.folders import Filed, note_skipped
from bros_core._data.files.source import Source
from bros_core._data.text.tokens import Encoder, byte_encoder, load_encoder
from bros_core._errors import DataError

_FORM = 'Write one object on each line, such as {"text": "...", "domain": "news"}.'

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
        documents=counts,
        tokenizer=encoder.source,
        notes=tuple(source.notes),
    )


def _read_split(source: Source, documents: Documents, encoder: Encoder) -> tuple[DomainTokens, int]:
    spools: dict[str, Spool] = defaultdict(Spool)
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
            size += len(tokens) + len(encoder.separator)
            source.check_size(count, size)
    if not spools:
        raise DataError(f"the file is empty. {_FORM}")
    if empty := [domain for domain, spool in spools.items() if not spool.size]:
        raise DataError(f"the domain {listed(empty)} has no text. Add some or remove it.")
    return {domain: spool.array(encoder.dtype) for domain, spool in spools.items()}, count


def json_documents(source: Source) -> Documents:
    lines = read_lines(source.path.open("rb"), source.options.encoding, source.note)
    for line, record in _records(lines):
        text, domain = _text(record, "text", line), _text(record, "domain", line)
        yield f"line {line}", composed(clean_name(domain, f"line {line}: the domain")), text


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
                texts = [_text(record, "text", line) for line, record in _records(lines)]
            else:
                texts = ["".join(lines)]
        yield from ((place, file.folder, text) for text in texts)
    if len(binary) == len(files):
        raise DataError(f"it holds no images and no text, but files such as {listed(binary, 3)}.")
    note_skipped(source, binary, "not text")


class _Fields(list[tuple[str, object]]):
    """A JSON object with its repeated keys still in it."""


def _records(lines: Iterable[str]) -> Iterator[tuple[int, _Fields]]:
    decoder = json.JSONDecoder(object_pairs_hook=_Fields)
    for line, content in enumerate(lines, 1):
        if not content.strip():
            continue
        try:
            record = decoder.decode(content.rstrip())
        except json.JSONDecodeError as error:
            raise DataError(
                f"line {line}, column {error.colno} is not valid JSON ({error.msg}). {_FORM}"
            ) from None
        except (ValueError, RecursionError):
            raise DataError(f"line {line} has too long a number or too deep a nesting.") from None
        if not isinstance(record, _Fields):
            raise DataError(f"line {line} is not a JSON object. {_FORM}")
        yield line, record


def _text(record: _Fields, name: str, line: int) -> str:
    values = [value for key, value in record if name_key(key) == name]
    if len(values) != 1:
        raise DataError(
            f"line {line} needs one field named {name}, but has "
            f"{listed([key for key, _ in record]) or 'no fields'}. {_FORM}"
        )
    if isinstance(value := values[0], str) or (name == "domain" and type(value) is int):
        return str(value)
    shown = "a list or object" if isinstance(value, list) else quoted(json.dumps(value))
    raise DataError(f"line {line}: {name} is {shown}. Make it a string.")
