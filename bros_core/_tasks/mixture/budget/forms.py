"""Whether a trainer can read rows side by side, and writing them all in one form."""

from collections.abc import Collection
from typing import Any

from bros_core._data import Sample, as_json

_RUNNING = {"text", "input_ids", "document"}
_OF_TRAINERS = {"text", "input_ids", "messages", "conversations", "prompt", "prompt as messages"}


def form_of(record: dict[str, Any]) -> str:
    keys = {name for name, value in record.items() if value is not None}
    if keys >= {"prompt", "completion"}:
        return "prompt as messages" if isinstance(record["prompt"], list) else "prompt"
    if "chosen" in keys:
        return "preference"
    known = (name for name in ("messages", "conversations", "text", "input_ids") if name in keys)
    return next(known, "document" if keys & {"content", "raw_content", "document"} else "other")


def are_trainable(forms: Collection[str]) -> bool:
    """By TRL's SFTTrainer, as they are."""
    return len(forms) == 1 and set(forms) <= _OF_TRAINERS


def converted(sample: Sample, forms: Collection[str]) -> str:
    if set(forms) <= _RUNNING:
        return as_json({"text": sample.text})
    messages = []
    for turn in sample.turns:
        message: dict[str, Any] = {"role": turn.role, "content": turn.content, **dict(turn.extras)}
        message |= {"reasoning_content": turn.reasoning} if turn.reasoning else {}
        message |= {} if turn.weighted else {"weight": 0}
        for name, arguments, number in turn.calls:
            call = {"type": "function", "function": {"name": name, "arguments": arguments}}
            message.setdefault("tool_calls", []).append(call | ({"id": number} if number else {}))
        messages.append(message)
    return as_json({"messages": messages} | ({"tools": sample.tools} if sample.tools else {}))
