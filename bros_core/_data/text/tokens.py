"""Turning a document into tokens: UTF-8 bytes, or the ids of a Hugging Face tokenizer."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.files.decoding import read_text
from bros_core._errors import DataError

# A tokenizer.json does not say which token ends a document, so the usual names are tried.
_END_TOKENS = ("<|endoftext|>", "<|end_of_text|>", "</s>", "<eos>", "[EOS]", "[SEP]")


@dataclass(frozen=True)
class Encoder:
    """Tokens travel as the raw bytes of `dtype`, so that a domain grows in one buffer."""

    vocabulary_size: int
    dtype: np.dtype[Any]
    separator: bytes
    encode: Callable[[str], bytes]
    source: str | None = None


def _utf8(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise DataError(
            f"the text holds the lone surrogate {quoted(text[error.start])}. Remove it."
        ) from None


def byte_encoder() -> Encoder:
    return Encoder(256, np.dtype(np.uint8), b"\n", _utf8)


def _tokenizer(source: str) -> Any:
    """Without truncation or padding. transformers holds tokenizers below 1.0, so both must work."""
    from tokenizers import Tokenizer

    tokenizer: Any = Tokenizer.from_str(source)
    if hasattr(tokenizer, "compile"):
        tokenizer.truncation = tokenizer.padding = None
        return tokenizer.compile()
    tokenizer.no_truncation()
    tokenizer.no_padding()
    return tokenizer


def load_encoder(path: Path) -> Encoder:
    return encoder_of(read_text(path, limits.MAX_TOKENIZER_BYTES))


def encoder_of(source: str | None) -> Encoder:
    """From the content of a tokenizer.json. With none, the tokens are bytes."""
    if source is None:
        return byte_encoder()
    try:
        tokenizer = _tokenizer(source)
    except Exception as error:  # Before 1.0, tokenizers raises nothing more specific.
        raise DataError(
            f"this is not a Hugging Face tokenizer.json ({quoted(str(error))}). "
            "Write one with Tokenizer.save or save_pretrained."
        ) from None
    vocabulary = tokenizer.get_vocab(with_added_tokens=True)
    # Ids may have gaps, and an embedding needs a row for the largest.
    size = max(vocabulary.values(), default=0) + 1
    if not 2 <= size <= limits.MAX_VOCABULARY:
        raise DataError(f"its vocabulary is {size:,}; use one of 2 to {limits.MAX_VOCABULARY:,}.")
    dtype = np.min_scalar_type(size - 1)

    def encode(text: str) -> bytes:
        _utf8(text)
        try:
            ids = tokenizer.encode(text, add_special_tokens=False).ids
        except Exception as error:
            raise DataError(
                f"the tokenizer cannot encode {quoted(text)} ({quoted(str(error))}). "
                "Use one that covers this text."
            ) from None
        return np.array(ids, dtype).tobytes()

    ends = [vocabulary[token] for token in _END_TOKENS if token in vocabulary]
    separator = np.array(ends[:1], dtype).tobytes() or encode("\n")
    if not separator:
        raise DataError(
            "it has no token to put between documents. Add the special token <|endoftext|>."
        )
    return Encoder(size, dtype, separator, encode, source)
