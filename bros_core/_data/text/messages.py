"""Reading a chat's messages, as OpenAI, Anthropic, Gemini and ShareGPT write them."""

from collections.abc import Iterator
from typing import Any

from bros_core._data.base.checks import quoted
from bros_core._data.text.fields import fields_of, first_of, key_of, parsed, text_in, with_prose
from bros_core._data.text.samples import ANSWER, SYSTEM, TOOL, USER, Call, Turn, as_json
from bros_core._errors import DataError

_CALLER = ("function_call", "tool_call", "function-call")
_ROLES = {
    **dict.fromkeys((SYSTEM, "developer"), SYSTEM),
    **dict.fromkeys((USER, "human", "prompter"), USER),
    **dict.fromkeys((ANSWER, "gpt", "model", "bot", "chatgpt", "ai", *_CALLER), ANSWER),
    **dict.fromkeys((TOOL, "observation", "function", "ipython", "tool_response"), TOOL),
    **dict.fromkeys(("function_response", "function-response", "tool_result"), TOOL),
}
_SPEAKERS = ("role", "from", "speaker")
_CONTENTS = ("content", "value", "text", "parts", "message", "refusal")
REASONING = ("reasoning_content", "reasoning", "thinking")
_CALLS = ("tool_calls", "function_call")
_WEIGHTS = ("weight", "train", "training", "loss")
_EXTRAS = ("name", "tool_call_id")
_KNOWN = {*_SPEAKERS, *REASONING, *_CALLS, *_WEIGHTS, *_EXTRAS}


def are_messages(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and bool(first_of(fields_of(first), _SPEAKERS))


def read_messages(value: Any, name: str, unread: list[str]) -> list[Turn]:
    """Adds to `unread` what is not used as it was written."""
    given = parsed(value)
    given = [given] if isinstance(given, dict) and are_messages(given) else given
    if not isinstance(given, list) or not all(isinstance(m, dict | None) for m in given):
        raise DataError(f"{name} must be a list of objects, each with a role and its content.")
    unread += ["a turn is null"] * (None in given)
    messages = (fields_of(message) for message in given if message is not None)
    return [turn for message in messages for turn in _turns(message, name, unread)]


def _turns(message: dict[str, Any], name: str, unread: list[str]) -> Iterator[Turn]:
    if not isinstance(written := message.get(first_of(message, _SPEAKERS) or ""), str):
        raise DataError(f"a turn in {name} has no `role` or `from`.")
    if not (role := _ROLES.get(speaker := key_of(written))):
        unread.append(f"the role {quoted(written)} is unknown, and is read as the user's")
    parts = _Parts(unread)
    key = first_of({k: v for k, v in message.items() if v not in ("", [])}, _CONTENTS)
    content = message[key] if key else []
    if speaker in _CALLER and (calls := _calls(content)):
        parts.calls += calls
    else:
        parts.add(as_json(content) if role == TOOL and isinstance(content, dict) else content)
    for own in (message[field] for field in _CALLS if message.get(field) not in (None, "", [])):
        if calls := _calls(own):
            parts.calls += calls
        else:
            parts.texts.append(text_in(own if isinstance(own, str) else as_json(own), "a call"))
    for own in (message[field] for field in REASONING if isinstance(message.get(field), str)):
        parts.thoughts += [text_in(own, "reasoning")] * (own not in ("", *parts.thoughts))
    unread += (
        f"a turn's {quoted(field)} is not read"
        for field in with_prose(message, {key or "", *_KNOWN})
    )
    weight = message.get(first_of(message, _WEIGHTS) or "", 1)
    if role == ANSWER and weight not in (0, 1):
        unread.append("a turn's weight is neither 0 nor 1, and is read as 1")
    yield from parts.results
    extras = tuple((field, str(message[field])) for field in _EXTRAS if field in message)
    texts, thoughts = "\n".join(parts.texts), "\n".join(parts.thoughts)
    turn = Turn(role or USER, texts, thoughts, tuple(parts.calls), weight != 0, extras)
    if turn.role != ANSWER:
        turn = Turn(turn.role, turn.text, extras=extras)
    if turn.text.strip() or not parts.results:
        unread += ["a turn is null or empty"] * (not turn.text.strip() and role != SYSTEM)
        yield turn


class _Parts:
    """A turn's content, sorted by what it is."""

    def __init__(self, unread: list[str]) -> None:
        self._unread = unread
        self.texts: list[str] = []
        self.thoughts: list[str] = []
        self.calls: list[Call] = []
        self.results: list[Turn] = []

    def add(self, content: Any) -> None:
        for part in content if isinstance(content, list) else [content]:
            if isinstance(part, dict):
                self._add_typed(fields_of(part))
            elif isinstance(part, list):
                self.texts.append(text_in(as_json(part), "content"))
            elif part is not None:
                self.texts.append(text_in(part, "content"))

    def _add_typed(self, part: dict[str, Any]) -> None:
        kind = str(part.get("type", ""))
        call = part if kind in ("tool_use", *_CALLER) else None
        result = part if kind == "tool_result" else None
        if calls := _calls(part.get("functioncall", part.get("function_call", call))):
            self.calls += calls
        elif result := part.get("functionresponse", part.get("function_response", result)):
            self.results.append(self._result(result))
        elif (key := first_of(part, (*_CONTENTS, *REASONING))) and _is_text(kind):
            inner = _Parts(self._unread)
            inner.add(part[key])
            thought = key in REASONING or kind in REASONING or part.get("thought") is True
            (self.thoughts if thought else self.texts).extend(inner.texts)
            self._unread += (
                f"a part's {quoted(field)} is not read" for field in with_prose(part, [key])
            )
        else:
            what = quoted(kind or next(iter(part), "null"))
            self._unread.append(f"a part of the type {what} is not text, and is left out")

    def _result(self, result: Any) -> Turn:
        fields = fields_of(result) if isinstance(result, dict) else {"content": result}
        inner, said = _Parts(self._unread), fields.get("content", fields.get("response", ""))
        inner.add(as_json(said) if isinstance(said, dict) else said)
        names = {"name": "name", "tool_use_id": "tool_call_id"}
        extras = tuple((ours, str(fields[own])) for own, ours in names.items() if own in fields)
        return Turn(TOOL, "\n".join(inner.texts), extras=extras)


def _is_text(kind: str) -> bool:
    return not any(word in kind for word in ("image", "audio", "video", "file"))


def _calls(value: Any) -> list[Call]:
    """Empty unless it holds nothing but calls."""
    calls, given = [], parsed(value)
    for each in given if isinstance(given, list) else [given]:
        outer = fields_of(each) if isinstance(each, dict) else {}
        own = fields_of(outer["function"]) if isinstance(outer.get("function"), dict) else outer
        if not isinstance(name := own.get("name"), str):
            return []
        key = first_of(own, ("arguments", "parameters", "input", "args"))
        call = Call(name, parsed(own[key]) if key else {}, outer.get("id"))
        text_in(call.text, "a call")
        calls.append(call)
    return calls
