"""The usual ways to write a training example for a language model, each read as turns."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from bros_core._data.base.checks import listed, name_key, quoted
from bros_core._errors import DataError

ANSWER = "assistant"
FORMS = (
    "A row needs `text`, `prompt` and `completion`, `instruction` and `output`, `messages` or "
    "`conversations`."
)
_ROLES = {"human": "user", "gpt": ANSWER, "model": ANSWER, "bot": ANSWER, "chatgpt": ANSWER}
_CHATS = ("messages", "conversations", "conversation")
_PROMPTS = ("prompt", "instruction", "question", "query", "input")
_ANSWERS = ("completion", "output", "response", "answer")
_WORD = re.compile(r"\w+|[^\w\s.,!?]")


class Turn(NamedTuple):
    role: str
    content: str


class Sample(NamedTuple):
    """It ends with an answer. Plain text is an answer with nothing before it."""

    turns: tuple[Turn, ...]
    chat: bool
    """Whether a model's chat template is meant for it."""

    @property
    def prompt(self) -> str:
        return "\n".join(turn.content for turn in self.turns[:-1])

    @property
    def answer(self) -> str:
        return self.turns[-1].content

    @property
    def text(self) -> str:
        return "\n".join(turn.content for turn in self.turns)

    def fingerprint(self) -> int:
        """The same for rows that differ only in letter case, spacing and sentence marks."""
        words = " ".join(_WORD.findall(self.text.casefold()))
        return int.from_bytes(hashlib.blake2b(words.encode(), digest_size=7).digest())


def has_sample(record: Mapping[str, Any]) -> bool:
    names = set(_fields(record))
    pair = not names.isdisjoint(_PROMPTS) and not names.isdisjoint(_ANSWERS)
    return pair or not names.isdisjoint([*_CHATS, "text"])


def read_sample(record: Mapping[str, Any]) -> Sample:
    fields = _fields(record)
    prompt, answer = (
        next((n for n in names if n in fields), None) for names in (_PROMPTS, _ANSWERS)
    )
    turns = [Turn("system", _text(fields, "system"))] if fields.get("system") else []
    if chat := next((name for name in _CHATS if name in fields), None):
        turns += _messages(fields, chat)
    elif prompt and answer:
        turns += _exchange(fields, prompt, answer)
    elif "text" in fields:
        turns = [Turn(ANSWER, _text(fields, "text"))]
    else:
        raise DataError(f"it has {listed(list(fields)) or 'no values'}. {FORMS}")
    while turns and turns[-1].role != ANSWER:
        turns.pop()
    if not turns:
        raise DataError("it has no turn of the assistant, so there is nothing to learn from it.")
    is_chat = bool(chat or prompt == "instruction" or isinstance(fields.get(prompt or ""), list))
    return Sample(tuple(turns), is_chat and len(turns) > 1)


def _fields(record: Mapping[str, Any]) -> dict[str, Any]:
    # Exports of mixed sources give every row every field, with null in those it lacks.
    return {name_key(name): value for name, value in record.items() if value is not None}


def _exchange(fields: dict[str, Any], prompt: str, answer: str) -> list[Turn]:
    if isinstance(fields[prompt], list):
        turns = _messages(fields, prompt)
    else:
        more = [name for name in ("input", "context") if name != prompt and fields.get(name)]
        turns = [Turn("user", "\n\n".join(_text(fields, name) for name in (prompt, *more)))]
    earlier = fields.get("history")
    pairs = [p for p in earlier if isinstance(p, list)] if isinstance(earlier, list) else []
    roles = ("user", ANSWER)
    before = [Turn(role, str(text)) for p in pairs for role, text in zip(roles, p, strict=False)]
    if isinstance(fields[answer], list):
        return before + turns + _messages(fields, answer)
    return [*before, *turns, Turn(ANSWER, _text(fields, answer))]


def _messages(fields: dict[str, Any], name: str) -> list[Turn]:
    if not isinstance(fields[name], list) or not all(isinstance(m, dict) for m in fields[name]):
        raise DataError(f"{name} must be a list of objects, each with a role and its content.")
    turns = []
    for message in map(_fields, fields[name]):
        if not isinstance(role := message.get("role", message.get("from")), str):
            raise DataError(f"a turn in {name} has no `role` or `from`.")
        content = message.get("content", message.get("value", ""))
        if isinstance(content, list):
            parts = (part.get("text") if isinstance(part, dict) else part for part in content)
            content = "\n".join(part for part in parts if isinstance(part, str))
        role = _ROLES.get(name_key(role), name_key(role))
        turns.append(Turn(role, _text({"content": content}, "content")))
    return turns


def _text(fields: dict[str, Any], name: str) -> str:
    if isinstance(value := fields[name], list | dict):
        raise DataError(f"{name} is a list or an object. Make it a string.")
    try:
        str(value).encode()
    except UnicodeEncodeError:
        raise DataError(f"{name} {quoted(value)} holds a lone surrogate. Remove it.") from None
    return str(value)
