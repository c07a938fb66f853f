"""A chat through a model's own template, and where in that text its answers are.

Templates trim, rewrite and drop text, so nothing is found by searching for it. A mark is put at
the end of everything that the template is given, and taken out of what it writes.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from os.path import commonprefix
from typing import Any, NamedTuple

from bros_core._data import ANSWER, SYSTEM, TOOL, USER, Sample, Turn, as_json
from bros_core._training import Change

Piece = tuple[str, bool]
"""Text, and whether it is learned."""

_MARK = re.compile(r"Zq7x\d+xQ")
_SPECIAL = re.compile(r"\s*(<[^<>\s]+>|\[/?[A-Z_]+\])")
_UNFINISHED = re.compile(r"(<[^<>\s]*|\[/?[A-Z_]*)$")
# Ways around a template that refuses or drops something, from the mildest.
_ARGUMENTS, _TOOLS, _CALLS, _SYSTEM, _TURNS = range(5)
_COSTS = {_TOOLS: Change.TOOLS_AS_TEXT, _CALLS: Change.TOOLS_AS_TEXT}
_COSTS |= {_SYSTEM: Change.SYSTEM_JOINED, _TURNS: Change.TURNS_JOINED}
_NATIVE, _TAGGED, _PLAIN = "", "<think>\n{}\n</think>\n\n", "{}\n\n"
_reasoning_forms: dict[str, str] = {}


class Templated(NamedTuple):
    pieces: list[Piece]
    changes: Change


def templated(sample: Sample, tokenizer: Any) -> Templated | None:
    """None if the template takes this chat in no form."""
    changes = Change.NONE
    if any(turn.reasoning for turn in sample.turns) and (form := _reasoning_form(tokenizer)):
        sample, changes = _with_reasoning_in(sample, form), Change.REASONING_AS_TEXT
    for ways in _attempts(sample):
        chat = _MarkedChat(_simplified(sample, ways), tokenizer, _ARGUMENTS in ways)
        if (whole := chat.rendered()) is not None and chat.is_complete(whole):
            for way in ways:
                changes |= _COSTS.get(way, Change.NONE)
            dropped = Change.REASONING_DROPPED if chat.lost_reasoning(whole) else Change.NONE
            return Templated(chat.pieces(whole), changes | dropped)
    return None


def _attempts(sample: Sample) -> Iterator[tuple[int, ...]]:
    calls = any(turn.calls or turn.role == TOOL for turn in sample.turns)
    system = bool(sample.tools) or any(turn.role == SYSTEM for turn in sample.turns)
    able = {_ARGUMENTS: calls, _TOOLS: sample.tools, _CALLS: calls, _SYSTEM: system, _TURNS: True}
    ways = [way for way, applies in able.items() if applies]
    return (each for count in range(len(ways) + 1) for each in combinations(ways, count))


def _reasoning_form(tokenizer: Any) -> str:
    """How reasoning must be given for this template to write it in a last answer."""
    if (template := str(tokenizer.chat_template)) not in _reasoning_forms:
        trial = Sample((Turn(USER, "Why?"), Turn(ANSWER, "So.", "Thus.")), chat=True)

        def is_written(form: str) -> bool:
            own = _with_reasoning_in(trial, form) if form else trial
            return "Thus." in (_MarkedChat(own, tokenizer, as_text=False).rendered() or "")

        forms = [_NATIVE, *[_TAGGED] * ("</think>" in template)]
        _reasoning_forms[template] = next(filter(is_written, forms), _PLAIN)
    return _reasoning_forms[template]


def _with_reasoning_in(sample: Sample, form: str) -> Sample:
    turns = (
        t._replace(content=form.format(t.reasoning) + t.content, reasoning="") if t.reasoning else t
        for t in sample.turns
    )
    return sample._replace(turns=tuple(turns))


def _simplified(sample: Sample, ways: Sequence[int]) -> Sample:
    turns, tools = list(sample.turns), sample.tools
    if _TOOLS in ways:
        first = turns.pop(0).content + "\n\n" if turns[0].role == SYSTEM else ""
        turns, tools = [Turn(SYSTEM, first + as_json(tools)), *turns], ()
    if _CALLS in ways:
        turns = [
            Turn(USER, turn.content)
            if turn.role == TOOL
            else turn._replace(content=turn._replace(reasoning="").text, calls=())
            for turn in turns
        ]
    joined: list[Turn] = []
    for turn in turns:
        last = joined[-1] if joined else None
        follows_system = _SYSTEM in ways and last and last.role == SYSTEM and turn.role != ANSWER
        repeats = _TURNS in ways and last and (last.role, last.learned) == (turn.role, turn.learned)
        if last and (follows_system or repeats):
            texts, thoughts = (last.content, turn.content), (last.reasoning, turn.reasoning)
            content, reasoning = ("\n\n".join(filter(None, own)) for own in (texts, thoughts))
            joined[-1] = Turn(turn.role, content, reasoning, last.calls + turn.calls, turn.weighted)
        else:
            joined.append(turn)
    if _SYSTEM in ways:
        joined = [turn._replace(role=USER) if turn.role == SYSTEM else turn for turn in joined]
    return sample._replace(turns=tuple(joined), tools=tools)


class _MarkedChat:
    def __init__(self, sample: Sample, tokenizer: Any, as_text: bool) -> None:
        """With `as_text`, a call's arguments are given as JSON text."""
        self._turns, self._tokenizer, self._as_text = sample.turns, tokenizer, as_text
        self._needed: list[str] = []
        self._thoughts: list[str] = []
        self._count = 0
        self._messages = list(map(self._message, sample.turns))
        self._tools = list(map(self._tool, sample.tools)) or None

    def rendered(self, count: int | None = None, *, prompt: bool = False) -> str | None:
        try:
            text = self._tokenizer.apply_chat_template(
                self._messages[:count], self._tools, tokenize=False, add_generation_prompt=prompt
            )
        except Exception:  # A template is a program, and fails as one.
            return None
        return str(text)

    def is_complete(self, whole: str) -> bool:
        return set(self._needed) <= set(_MARK.findall(whole))

    def lost_reasoning(self, whole: str) -> bool:
        inline = (turn.content.rpartition("</think>")[0] for turn in self._turns)
        thoughts = (text.rpartition("<think>")[2].strip() for text in inline)
        return any(each not in whole for each in (*self._thoughts, *thoughts))

    def pieces(self, whole: str) -> list[Piece]:
        pieces, done = [], 0
        for number, turn in enumerate(self._turns):
            if not turn.learned:
                continue
            before = self.rendered(number, prompt=True) if number else None
            start = self._reach(whole, before) if before else self._own_start(whole, number, done)
            end = len(whole) if number + 1 == len(self._turns) else self._end(whole, number)
            start = min(start, self._own_start(whole, number, done))
            if done <= start < end:
                pieces += [(whole[done:start], False), (whole[start:end], True)]
                done = end
        return [
            (_MARK.sub("", text), learned) for text, learned in [*pieces, (whole[done:], False)]
        ]

    def _own_start(self, whole: str, number: int, done: int) -> int:
        """Where its content begins. If the template has rewritten that, where the chat ends."""
        content = self._messages[number]["content"].strip()
        return found if content and (found := whole.find(content, done)) >= 0 else len(whole)

    def _end(self, whole: str, number: int) -> int:
        if (through := self.rendered(number + 1)) is None:
            through = str(self._messages[number]["content"])
        end = self._reach(whole, through)
        # A last answer may be closed by another mark than the earlier ones.
        if _MARK.fullmatch(whole[whole.rfind("Zq7x", 0, end) : end].rstrip()):
            closing = _SPECIAL.match(whole, end)
            is_own = closing and not _MARK.fullmatch(through[through.rfind("Zq7x") :].rstrip())
            return closing.end() if closing and is_own else end
        return end

    @staticmethod
    def _reach(whole: str, part: str) -> int:
        """How far `whole` goes on as `part` does, from the last mark that they share."""
        # A tool's name comes again in its result, so only a mark's first place counts.
        marks = [mark for mark in dict.fromkeys(_MARK.findall(part)) if mark in whole]
        own, start = (
            text.find(marks[-1]) + len(marks[-1]) if marks else 0 for text in (part, whole)
        )
        shared = commonprefix([part[own:], whole[start : start + len(part) - own]])  # noqa: RUF071
        return start + len(
            shared if own + len(shared) == len(part) else _UNFINISHED.sub("", shared)
        )

    def _marked(self, text: str, marks: list[str]) -> str:
        if not (kept := text.rstrip()):
            return text
        self._count += 1
        marks.append(mark := f"Zq7x{self._count}xQ")
        return kept + mark + text[len(kept) :]

    def _message(self, turn: Turn) -> dict[str, Any]:
        message: dict[str, Any] = {"role": turn.role, **dict(turn.extras)}
        if turn.reasoning.strip():
            thought = self._marked(turn.reasoning, [])
            self._thoughts.append(_MARK.findall(thought)[-1])
            message |= {"reasoning_content": thought, "thinking": thought}
        message["content"] = self._marked(turn.content, self._needed)
        for name, arguments, number in turn.calls:
            given = (
                as_json(arguments) if self._as_text and arguments != str(arguments) else arguments
            )
            function = {"name": self._marked(name, self._needed), "arguments": given}
            call = {"type": "function", "function": function} | ({"id": number} if number else {})
            message.setdefault("tool_calls", []).append(call)
        return message

    def _tool(self, tool: Any) -> Any:
        function = tool.get("function", tool) if isinstance(tool, dict) else None
        if not isinstance(function, dict) or not isinstance(function.get("name"), str):
            # No template can write it.
            self._needed.append("")
            return tool
        named = function | {"name": self._marked(function["name"], self._needed)}
        return (tool if "function" in tool else {"type": "function"}) | {"function": named}
