"""The chat formatter: from a row's turns to a language model's tokens, with the answers marked."""

from typing import Any

from bros_core._data import Sample
from bros_core._models.pretrained.chat_template import Piece, templated
from bros_core._training import Change, Tokens, fitted


def leading_token(tokenizer: Any) -> int | None:
    """BOS, if the tokenizer begins every text with it."""
    bos = tokenizer.bos_token_id
    return bos if bos is not None and tokenizer("")["input_ids"][:1] == [bos] else None


def tokenized(
    sample: Sample, tokenizer: Any, longest: int, two_sided: bool, version: int = 2
) -> Tokens:
    if two_sided:
        return _two_sided(sample, tokenizer, longest)
    wanted = sample.chat and tokenizer.chat_template
    ids: list[int] = []
    if wanted and (found := templated(sample, tokenizer)):
        pieces, changes = found
    else:
        pieces = _plain(sample, tokenizer.eos_token or "")
        changes = Change.NO_TEMPLATE if wanted else Change.NONE
        # With nothing before it, a text's first token could not be predicted.
        first = tokenizer("")["input_ids"][:1] or [tokenizer.bos_token_id or tokenizer.eos_token_id]
        ids = [each for each in first if each is not None]
    learned = [False] * len(ids)
    whole = "".join(text for text, _ in pieces)
    encoded = tokenizer(whole, add_special_tokens=False, return_offsets_mapping=True, verbose=False)
    answers = "".join("01"[is_answer] * len(text) for text, is_answer in pieces)
    ids += encoded["input_ids"]
    # As in transformers, a token is learned if any of it is.
    spans = ((min(start, max(end, 1) - 1), max(end, 1)) for start, end in encoded["offset_mapping"])
    learned += ["1" in answers[start:end] for start, end in spans]
    writes_bos = ids[:1] == [tokenizer.bos_token_id] and "bos_token" in str(wanted)
    is_long = len(ids) > longest and version > 1
    keeps_first = is_long and (writes_bos or ids[0] == leading_token(tokenizer))
    return fitted(ids, learned, longest, changes, keeps_first=keeps_first, version=version)


def _plain(sample: Sample, end: str) -> list[Piece]:
    pieces: list[Piece] = []
    for text, learned in sample.pieces:
        if pieces and not (pieces[-1][0][-1:].isspace() or text[:1].isspace()):
            pieces.append(("\n", False))
        pieces.append((text, learned))
    return [*pieces, (end, pieces[-1][1])]


def _two_sided(sample: Sample, tokenizer: Any, longest: int) -> Tokens:
    """The encoder reads all before the last answer. Plain text is cut in half for it."""
    middle = 0 if len(sample.turns) > 1 else len(sample.answer) // 2
    before = "\n".join(text for text, _ in sample.pieces[:-1])
    inputs = tokenizer(before + sample.answer[:middle], verbose=False)["input_ids"]
    targets = tokenizer(text_target=sample.answer[middle:], verbose=False)["input_ids"]
    changes = Change.CUT if max(len(inputs), len(targets)) > longest else Change.NONE
    return Tokens(inputs[-longest:], targets[:longest], changes, len(inputs) + len(targets))
