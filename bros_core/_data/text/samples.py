"""A training example for a language model, whichever form it was written in."""

import hashlib
import json
import re
from typing import Any, NamedTuple

SYSTEM, USER, ANSWER, TOOL = "system", "user", "assistant", "tool"
# A full stop or an exclamation mark counts only if it does not end a word, as in .5 and !=.
_WORD = re.compile(r"\w+|[^\w\s.,!?]|[.!?](?=[\d=~(])|(?<![\w.!?])[.!?](?=\w)|(?<=\d),(?=\d)")


def as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


class Call(NamedTuple):
    name: str
    arguments: Any
    id: str | None = None

    @property
    def text(self) -> str:
        return as_json({"name": self.name, "arguments": self.arguments})


class Turn(NamedTuple):
    role: str
    content: str
    reasoning: str = ""
    calls: tuple[Call, ...] = ()
    weighted: bool = True
    """False for an answer that is only context."""
    extras: tuple[tuple[str, str], ...] = ()
    """Its `name` and `tool_call_id`, for a template."""

    @property
    def learned(self) -> bool:
        return self.role == ANSWER and self.weighted

    @property
    def text(self) -> str:
        parts = self.reasoning, self.content, *(call.text for call in self.calls)
        return "\n".join(filter(None, parts))


class Sample(NamedTuple):
    """It ends with an answer. Plain text is an answer with nothing before it."""

    turns: tuple[Turn, ...]
    chat: bool
    """Whether a model's chat template is meant for it."""
    tools: tuple[Any, ...] = ()
    unread: tuple[str, ...] = ()
    """What the row has that is not used as it was written. Each completes "rows in which"."""

    @property
    def prompt(self) -> str:
        return "\n".join(turn.text for turn in self.turns[:-1])

    @property
    def answer(self) -> str:
        return self.turns[-1].text

    @property
    def pieces(self) -> list[tuple[str, bool]]:
        """The tools and each turn as plain text, and whether it is learned."""
        tools = [(as_json(self.tools), False)] if self.tools else []
        return tools + [(turn.text, turn.learned) for turn in self.turns]

    @property
    def text(self) -> str:
        return "\n".join(text for text, _ in self.pieces)

    def fingerprint(self) -> int:
        """The same for rows that differ only in letter case, spacing and sentence marks."""
        words = " ".join(_WORD.findall(self.text.casefold()))
        return int.from_bytes(hashlib.blake2b(words.encode(), digest_size=7).digest())
