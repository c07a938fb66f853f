"""The chat formatter: from a row's turns to a language model's tokens, with the answers marked."""

from typing import Any

from jinja2 import TemplateError

from bros_core._data import ANSWER, Sample
from bros_core._training import IGNORED, Tokens

_Piece = tuple[str, bool]
"""Text, and whether it is an answer."""


def tokenized(sample: Sample, tokenizer: Any, longest: int, two_sided: bool) -> Tokens:
    if two_sided:
        return _two_sided(sample, tokenizer, longest)
    pieces = _templated(sample, tokenizer) if sample.chat and tokenizer.chat_template else None
    ids: list[int] = []
    if pieces is None:
        pieces = _plain(sample, tokenizer.eos_token or "")
        # With nothing before it, a text's first token could not be predicted.
        first = tokenizer("")["input_ids"][:1] or [tokenizer.bos_token_id or tokenizer.eos_token_id]
        ids = [each for each in first if each is not None]
    learned = [False] * len(ids)
    whole = "".join(text for text, _ in pieces)
    encoded = tokenizer(whole, add_special_tokens=False, return_offsets_mapping=True, verbose=False)
    answers = "".join("01"[is_answer] * len(text) for text, is_answer in pieces)
    ids += encoded["input_ids"]
    learned += [answers[max(end, 1) - 1] == "1" for _, end in encoded["offset_mapping"]]
    # A long prompt loses its start, so that at least half of the room is left for the answer.
    begins = learned.index(True) if True in learned else len(ids)
    skipped = max(0, min(begins - longest // 2, len(ids) - longest))
    kept = slice(skipped, skipped + longest)
    targets = [token if wanted else IGNORED for token, wanted in zip(ids, learned, strict=True)]
    return Tokens(ids[kept][:-1] or ids[:1], targets[kept][1:] or [IGNORED], len(ids) > longest)


def _plain(sample: Sample, end: str) -> list[_Piece]:
    pieces: list[_Piece] = []
    for role, content in sample.turns:
        if pieces and not (pieces[-1][0][-1:].isspace() or content[:1].isspace()):
            pieces.append(("\n", False))
        pieces.append((content, role == ANSWER))
    return [*pieces, (end, True)]


def _templated(sample: Sample, tokenizer: Any) -> list[_Piece] | None:
    """None if the template refuses these turns."""
    turns = [turn._asdict() for turn in sample.turns]

    def rendered(count: int, **options: bool) -> str:
        return str(tokenizer.apply_chat_template(turns[:count], tokenize=False, **options))

    try:
        whole, pieces, done = rendered(len(turns)), [], 0
        for number in (n for n, turn in enumerate(sample.turns) if turn.role == ANSWER and n):
            before, after = rendered(number, add_generation_prompt=True), rendered(number + 1)
            if whole.startswith(before) and whole.startswith(after):
                start, end = len(before), len(after)
            else:
                # Some templates write a turn differently once another follows it.
                content = sample.turns[number].content.strip()
                start = (
                    whole.rfind(content) if number + 1 == len(turns) else whole.find(content, done)
                )
                end = start + len(content)
            if start >= done:
                pieces += [(whole[done:start], False), (whole[start:end], True)]
                done = end
    except TemplateError:
        return None
    return [*pieces, (whole[done:], False)]


def _two_sided(sample: Sample, tokenizer: Any, longest: int) -> Tokens:
    """The encoder reads all before the last answer. Plain text is cut in half for it."""
    middle = 0 if len(sample.turns) > 1 else len(sample.answer) // 2
    inputs = tokenizer(sample.prompt + sample.answer[:middle], verbose=False)["input_ids"]
    targets = tokenizer(text_target=sample.answer[middle:], verbose=False)["input_ids"]
    return Tokens(inputs[-longest:], targets[:longest], max(len(inputs), len(targets)) > longest)
