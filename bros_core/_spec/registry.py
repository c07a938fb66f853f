"""Every task, model and solver by name: the built-in ones, then those of entry points."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, TypeGuard, TypeVar

from pydantic import BeforeValidator, ValidationError
from pydantic_core import PydanticCustomError

from bros_core._definitions import Definition, ModelDefinition, SolverDefinition, TaskDefinition
from bros_core._fields import invalid

Kind = TypeVar("Kind", bound=Definition)

CONTROL = "none"


class Registry(Generic[Kind]):
    def __init__(self, kind: type[Kind], noun: str, field: str) -> None:
        self._kind, self._noun, self._field = kind, noun, field
        self.builtin: dict[str, Kind] = {}
        self._loaded: dict[str, Kind] = {}
        self.known = BeforeValidator(self._require)
        """Annotates a field that holds one of the names. So a request can only name code."""

    def names(self) -> list[str]:
        return [*self.builtin, *sorted(self._installed.keys() - self.builtin.keys())]

    def listed(self, key: str) -> Callable[[dict[str, Any]], None]:
        """Puts the names in a field's JSON schema."""
        return lambda schema: schema.update({key: self.names()})

    def parts(self) -> dict[str, tuple[Any, list[str]]]:
        """The sections that the built-in ones add to the spec, each with those who take it."""
        found: dict[str, tuple[Any, list[str]]] = {}
        for name, definition in self.builtin.items():
            for part in definition.parts:
                found.setdefault(part.name, (part, []))[1].append(name)
        return found

    def get(self, name: object) -> Kind | None:
        return self[name] if self._has(name) else None

    def __getitem__(self, name: str) -> Kind:
        if name not in self.builtin and name not in self._loaded:
            self._loaded[name] = self._load(name)
        return self.builtin.get(name) or self._loaded[name]

    def __iter__(self) -> Iterator[Kind]:
        """A broken plug-in is left out. A job that names it is told why."""
        for name in self.names():
            with suppress(ValidationError):
                yield self[name]

    @cached_property
    def _installed(self) -> dict[str, EntryPoint]:
        return {point.name: point for point in entry_points(group=f"bros.{self._noun}s")}

    def _has(self, name: object) -> TypeGuard[str]:
        return isinstance(name, str) and (name in self.builtin or name in self._installed)

    def _require(self, name: object) -> object:
        if not self._has(name):
            reason = f"Input should be one of {', '.join(map(repr, self.names()))}"
            raise PydanticCustomError("literal_error", "{reason}", {"reason": reason})
        return name

    def _load(self, name: str) -> Kind:
        try:
            found: Any = self._installed[name].load()
            found = found._define(name) if hasattr(found, "_define") else found
        except Exception as error:
            reason = f"The plug-in '{name}' cannot be loaded: {type(error).__name__}: {error}"
            raise invalid(self._field, reason) from error
        if not isinstance(found, self._kind) or found.name != name:
            reason = f"The entry point '{name}' is not a bros_core.{self._noun.title()}Plugin"
            raise invalid(self._field, reason)
        return found


TASKS = Registry(TaskDefinition, "task", "task")
MODELS = Registry(ModelDefinition, "model", "model.name")
SOLVERS = Registry(SolverDefinition, "solver", "solver")


def takes_model(task: TaskDefinition, model: ModelDefinition) -> bool:
    named = model.name in task.models or task.name in model.tasks
    return named or model.suited(task.upper, {}) is not None


def takes_solver(task: TaskDefinition, solver: SolverDefinition) -> bool:
    return solver.only_for in (None, task.upper)


def tasks_of(solver: SolverDefinition) -> str:
    return " or ".join(name for name, task in TASKS.builtin.items() if takes_solver(task, solver))
