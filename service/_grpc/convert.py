"""Between messages and the plain data that the application and REST use. Field names agree."""

from collections.abc import Mapping
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from pydantic import BaseModel

from bros_core import SpecError

_STRUCT = "google.protobuf.Struct"
_ZERO_IS_A_VALUE = {"index"}


def request_fields(message: Any) -> dict[str, Any]:
    """Many clients send a zero for what they leave out. Within a spec, a zero is a value."""
    for field, value in message.ListFields():
        if field.name not in _ZERO_IS_A_VALUE and type(value) in (str, int) and not value:
            message.ClearField(field.name)
    return to_data(message)


def to_data(message: Any) -> dict[str, Any]:
    """The fields of a request that are set."""
    if message.DESCRIPTOR.full_name == _STRUCT:
        try:
            return _whole(json_format.MessageToDict(message))  # type: ignore[no-any-return]
        except ValueError:
            raise SpecError("options", "Input should be a finite number") from None
    data: dict[str, Any] = {}
    for field, value in message.ListFields():
        if field.message_type:
            value = list(map(to_data, value)) if hasattr(value, "add") else to_data(value)
        elif field.enum_type:
            known = field.enum_type.values_by_number.get(value)
            value = known.name.partition("_")[2].lower() if known else value
        elif hasattr(value, "extend"):
            value = list(value)
        data[field.name] = value
    for name in data.pop("nulls", ()):
        if data.setdefault(name, None) is not None:
            raise SpecError(name, "It has a value, and is also listed in nulls")
    return data


def _whole(value: Any) -> Any:
    """A Struct has only doubles, and a plug-in may insist on an integer."""
    if isinstance(value, dict):
        return {key: _whole(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def fill(message: Any, value: Any) -> None:
    message.SetInParent()
    fields = message.DESCRIPTOR.fields_by_name
    match message.DESCRIPTOR.full_name:
        case "google.protobuf.Timestamp":
            message.FromDatetime(value)
        case "google.protobuf.Struct":
            message.update(value)
        case "bros.v1.Cell":
            _fill_cell(message, value)
        case "bros.v1.Row" | "bros.v1.TokenCounts" | "bros.v1.ClassRows":
            _set(message, fields["values"], value)
        case _:
            for name, item in dict(value if isinstance(value, BaseModel | Mapping) else {}).items():
                if name in fields and item is not None:
                    _set(message, fields[name], item)
                elif name in fields and "nulls" in fields:
                    message.nulls.append(name)


def _fill_cell(message: Any, value: str | float | None) -> None:
    if isinstance(value, int) and abs(value) < 2**63:
        message.integer = int(value)
    elif isinstance(value, float):
        message.number = value
    elif value is not None:
        message.text = str(value)


def _set(message: Any, field: FieldDescriptor, value: Any) -> None:
    target, kind = getattr(message, field.name), field.message_type
    if kind and kind.GetOptions().map_entry:
        if kind.fields_by_name["value"].message_type:
            for key, item in value.items():
                fill(target[key], item)
        else:
            target.update(value)
    elif kind and hasattr(target, "add"):
        for item in value:
            fill(target.add(), item)
    elif kind:
        fill(target, value)
    elif field.enum_type:
        setattr(message, field.name, f"{field.enum_type.name}_{value}".upper())
    elif hasattr(target, "extend"):
        target.extend(value)
    else:
        setattr(message, field.name, value)
