"""Finds the plug-ins that the operator has installed. A spec can only name one."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictBool, StrictInt, ValidationError
from pydantic_core import PydanticCustomError

from bros_core._plugins import ModelPlugin, TaskPlugin
from bros_core._spec.fields import invalid, refuse_unknown

MODELS, TASKS = "bros.models", "bros.tasks"
_KINDS = {MODELS: ModelPlugin, TASKS: TaskPlugin}

_Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]
_Scalar = StrictBool | StrictInt | Annotated[float, Field(strict=True)] | _Text | None
PluginOptions = Annotated[
    dict[_Text, _Scalar | Annotated[list[_Scalar], Field(max_length=256)]], Field(max_length=64)
]


@cache
def _entry_points(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def model_plugin(name: object) -> ModelPlugin | None:
    plugin: ModelPlugin | None = _load(MODELS, name)
    return plugin


def task_plugin(name: object) -> TaskPlugin | None:
    plugin: TaskPlugin | None = _load(TASKS, name)
    return plugin


def _load(group: str, name: object) -> Any:
    point = _entry_points(group).get(name) if isinstance(name, str) else None
    if point is None:
        return None
    field, kind = "model.name" if group == MODELS else "task", _KINDS[group]
    try:
        plugin = point.load()
    except Exception as error:
        reason = f"The plug-in '{name}' cannot be loaded: {type(error).__name__}: {error}"
        raise invalid(field, reason) from error
    if not isinstance(plugin, kind):
        raise invalid(field, f"The entry point '{name}' is not a bros_core.{kind.__name__}")
    return plugin


def known_name(group: str, builtin: Iterable[str], name: object) -> object:
    names = list(builtin)
    if name not in names and name not in (names := names + sorted(_entry_points(group))):
        reason = f"Input should be one of {', '.join(map(repr, names))}"
        raise PydanticCustomError("literal_error", "{reason}", {"reason": reason})
    return name


def filled_options(schema: type[BaseModel], given: Mapping[str, Any] | None, path: str) -> Any:
    """The options as the plug-in understands them, with its defaults."""
    try:
        refuse_unknown(schema, given or {})
        return schema.model_validate(given or {}).model_dump(mode="json")
    except ValidationError as error:
        first = error.errors()[0]
        raise invalid(".".join([path, *map(str, first["loc"])]), first["msg"]) from None
