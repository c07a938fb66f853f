"""Reading JSON Lines of text and domain into one token array for each domain."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bros_core._data import limits
from bros_core._data.checks import (
    check_size,
    clean_name,
    composed,
    listed,
    located,
    name_key,
    quoted,
)
from bros_core._data.decoding import read_lines
from bros_core._data.tokens import Encoder, byte_encoder, load_encoder
from bros_core._data.types import DomainTokens, TextData
from bros_core._errors import DataError

_FORM = 'Write one object on each line, such as {"text": "...", "domain": "news"}.'


def read_text_dataset(paths: dict[str, Path], tokenizer: Path | None) -> TextData:
    with located("tokenizer"):
        encoder = load_encoder(tokenizer) if tokenizer else byte_encoder()
    splits, documents = {}, {}
    for name, path in paths.items():
        with located(name):
            splits[name], documents[name] = _read_split(path, encoder)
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
        documents=documents,
        tokenizer=encoder.source,
    )


def _read_split(path: Path, encoder: Encoder) -> tuple[DomainTokens, int]:
    buffers: dict[str, bytearray] = {}
    documents = size = 0
    for line, domain, text in _documents(path):
        buffer = buffers.setdefault(domain, bytearray())
        if len(buffers) > limits.MAX_DOMAINS:
            raise DataError(
                f"line {line}: there are more than {limits.MAX_DOMAINS:,} domains. "
                "Group the documents into fewer."
            )
        with located(f"line {line}"):
            tokens = encoder.encode(text)
        if tokens:
            if buffer:
                buffer += encoder.separator
            buffer += tokens
            documents += 1
            size += len(tokens) + len(encoder.separator)
            check_size(documents, size)
    if not buffers:
        raise DataError(f"the file is empty. {_FORM}")
    if empty := [domain for domain, buffer in buffers.items() if not buffer]:
        raise DataError(f"the domain {listed(empty)} has no text. Add some or remove it.")
    arrays = {domain: np.frombuffer(buffer, encoder.dtype) for domain, buffer in buffers.items()}
    return arrays, documents


class _Fields(list[tuple[str, object]]):
    """A JSON object with its repeated keys still in it."""


def _documents(path: Path) -> Iterator[tuple[int, str, str]]:
    decoder = json.JSONDecoder(object_pairs_hook=_Fields)
    for line, content in enumerate(read_lines(path), 1):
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
        text, domain = _field(record, "text", line), _field(record, "domain", line)
        if type(domain) is int:
            domain = str(domain)
        if not isinstance(text, str) or not isinstance(domain, str):
            name, value = ("domain", domain) if isinstance(text, str) else ("text", text)
            shown = "a list or object" if isinstance(value, list) else quoted(json.dumps(value))
            raise DataError(f"line {line}: {name} is {shown}. Make it a string.")
        yield line, composed(clean_name(domain, f"line {line}: the domain")), text


def _field(record: _Fields, name: str, line: int) -> object:
    values = [value for key, value in record if name_key(key) == name]
    if len(values) != 1:
        raise DataError(
            f"line {line} needs one field named {name}, but has "
            f"{listed([key for key, _ in record]) or 'no fields'}. {_FORM}"
        )
    return values[0]
