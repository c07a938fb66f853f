"""The usual ways to write a training example for a language model, each read as turns."""

from collections.abc import Collection, Mapping
from typing import Any

from bros_core._data.base.checks import listed, quoted
from bros_core._data.text.fields import fields_of, first_of, key_of, parsed, text_in, with_prose
from bros_core._data.text.messages import REASONING, are_messages, read_messages
from bros_core._data.text.samples import ANSWER, SYSTEM, USER, Sample, Turn, as_json
from bros_core._errors import DataError

FORMS = (
    "A row needs `text`, `prompt` and `completion`, `instruction` and `output`, `messages`, "
    "`conversations` or `chosen`."
)
_CHATS = ("messages", "conversations", "conversation", "contents")
_PROMPTS = ("prompt", "instruction", "question", "query", "input", "problem")
_ANSWERS = ("completion", "output", "response", "answer", "solution")
# A row that has `text` beside these is read as that text.
_BELOW_TEXT = ("problem", "solution", "chosen", "contents")
_SYSTEMS = ("system", "system_prompt")
_OTHER_TEXTS = ("content", "raw_content", "document", "contents")
NAMES = {*_CHATS, *_PROMPTS, *_ANSWERS, *_OTHER_TEXTS, "text", "chosen", "input_ids"}


class EmptyRowError(DataError):
    """A row has nothing to learn. `reason` completes "rows in which"."""

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message)
        self.reason = reason


def has_sample(names: Collection[str]) -> bool:
    """By the fields' names alone."""
    keys = set(map(key_of, names))
    pair = not keys.isdisjoint(_PROMPTS) and not keys.isdisjoint(_ANSWERS)
    return pair or keys >= {"chosen", "rejected"} or not keys.isdisjoint([*_CHATS, "text"])


def has_document(names: Collection[str]) -> bool:
    """Where nothing else could be meant, more names will do."""
    keys = set(map(key_of, names))
    return has_sample(keys) or not keys.isdisjoint([*_OTHER_TEXTS, "chosen", "input_ids"])


def is_one_sample(record: Mapping[str, Any]) -> bool:
    """And not a table that has a list for each column."""
    own = [value for name, value in fields_of(record).items() if name in NAMES]
    return has_sample(record) and all(isinstance(v, str) or are_messages(v) for v in own)


def read_sample(record: Mapping[str, Any], known: Collection[str] = ()) -> Sample:
    """`known` are further fields that the caller reads."""
    if len(record) == 1 and isinstance(text := record.get("text"), str):
        return Sample((Turn(ANSWER, text_in(text, "text")),), chat=False)
    row = _Row(record)
    turns, chat = row.turns()
    if not (answers := [place for place, turn in enumerate(turns) if turn.role == ANSWER]):
        raise EmptyRowError(
            "it has no turn of the assistant, so there is nothing to learn from it.",
            "no turn is the assistant's",
        )
    if turns[answers[-1] + 1 :]:
        row.unread.append("turns follow the last answer, and are left out")
    turns, tools = turns[: answers[-1] + 1], row.tools()
    if "rejected" in row.fields:
        row.unread.append("'rejected' is never learned")
    others = with_prose(row.fields, {*row.used, *known, "rejected", "id", "domain"})
    unread = [*row.unread, *(f"the field {quoted(name)} is not learned from" for name in others)]
    return Sample(tuple(turns), chat and len(turns) > 1, tools, tuple(dict.fromkeys(unread)))


def learnable_sample(record: Mapping[str, Any], known: Collection[str] = ()) -> Sample:
    sample = read_sample(record, known)
    texts = (turn.text for turn in sample.turns if turn.learned)
    if any(text and not (sample.turns[1:] and text.isspace()) for text in texts):
        return sample
    if any(turn.learned for turn in sample.turns):
        what = "answer" if sample.turns[1:] else "text"
        raise EmptyRowError(f"the {what} is empty.", f"the {what} is empty")
    raise EmptyRowError("every answer has the weight 0.", "every answer has the weight 0")


class _Row:
    def __init__(self, record: Mapping[str, Any]) -> None:
        self._record, self.fields = record, fields_of(record)
        self.used: set[str] = set()
        self.unread: list[str] = []

    def turns(self) -> tuple[list[Turn], bool]:
        """And whether they are a chat."""
        passed_over = _BELOW_TEXT if "text" in self.fields else ()
        fields = {name: value for name, value in self.fields.items() if name not in passed_over}
        prompt, answer = first_of(fields, _PROMPTS), first_of(fields, _ANSWERS)
        chats = [name for name in _CHATS if name in fields]
        chat = next((n for n in chats if n != "contents" or are_messages(fields[n])), None)
        if chat:
            turns = self._messages(chat)
        elif prompt and (answer or "chosen" in fields):
            turns = self._question(prompt)
        elif name := first_of(fields, ("text", "chosen", *_OTHER_TEXTS)):
            if name != "chosen" or not self._is_chat(name):
                return [Turn(ANSWER, self._text(name))], False
            turns = []
        else:
            raise self._no_form()
        if not chat and prompt and answer:
            turns += self._answer(answer)
        elif "chosen" in fields and (not turns or turns[-1].role != ANSWER):
            chosen = self._answer("chosen")
            # It may be the whole chat, prompt and all.
            turns = chosen if turns and turns[-1] in chosen[:-1] else turns + chosen
        system = first_of({name for name, value in fields.items() if value}, _SYSTEMS)
        if system and not (turns and turns[0] == Turn(SYSTEM, self._text(system))):
            turns.insert(0, Turn(SYSTEM, self._text(system)))
        as_messages = any(map(self._is_chat, self.used))
        return turns, bool(chat or prompt == "instruction" or as_messages)

    def tools(self) -> tuple[Any, ...]:
        if not (name := first_of(self.fields, ("tools", "functions"))):
            return ()
        self.used.add(name)
        given = parsed(self.fields[name])
        tools = tuple(map(parsed, filter(None, given if isinstance(given, list) else [given])))
        text_in(as_json(tools), name)
        return tools

    def _no_form(self) -> DataError:
        if not self._record:
            return EmptyRowError(f"it has no values. {FORMS}", "there is only null")
        nulls = [name for name in map(key_of, self._record) if name not in self.fields]
        if has_document(self._record) or not self.fields:
            name = next((name for name in nulls if name in NAMES), nulls[0])
            return EmptyRowError(f"{name} is 'null'.", "the text is null")
        return DataError(f"it has {listed(list(self.fields))}. {FORMS}")

    def _question(self, prompt: str) -> list[Turn]:
        earlier = parsed(self.fields.get("history"))
        pairs = [p for p in earlier if isinstance(p, list)] if isinstance(earlier, list) else []
        self.used.update(["history"] * (pairs == earlier and all(len(p) == 2 for p in pairs)))
        before = [
            Turn(role, text_in(text or "", "history"))
            for pair in pairs
            for role, text in zip((USER, ANSWER), pair, strict=False)
        ]
        if self._is_chat(prompt):
            return before + self._messages(prompt)
        more = [name for name in ("input", "context") if name != prompt and self.fields.get(name)]
        return [*before, Turn(USER, "\n\n".join(map(self._text, (prompt, *more))))]

    def _answer(self, name: str) -> list[Turn]:
        if self._is_chat(name):
            return self._messages(name)
        thought = next((n for n in REASONING if isinstance(self.fields.get(n), str)), None)
        return [Turn(ANSWER, self._text(name), self._text(thought) if thought else "")]

    def _is_chat(self, name: str) -> bool:
        value = self.fields[name]
        return isinstance(value, list) or (isinstance(value, dict) and are_messages(value))

    def _messages(self, name: str) -> list[Turn]:
        self.used.add(name)
        return read_messages(self.fields[name], name, self.unread)

    def _text(self, name: str) -> str:
        self.used.add(name)
        return text_in(self.fields[name], name)
