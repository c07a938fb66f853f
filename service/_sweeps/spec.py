"""What a user asks of a sweep, and the job that each trial makes of it."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationError, field_validator, model_validator

from bros_core import JobSpec, SpecError
from bros_core.internal import TASKS, Integer, Number, Section, invalid, merged
from service._records import Parameters, Value

MAX_TRIALS = 1000
# Losses on other data, or of another task, cannot be ranked together.
_FIXED = ("task", "dataset")


class Range(Section):
    low: Number
    high: Number
    log: bool = True
    """Draw evenly over orders of magnitude."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise invalid("high", "It must be above low")
        if self.log and self.low <= 0:
            raise invalid("low", "It must be above 0, unless log is false")
        return self


Space = Annotated[
    Annotated[list[Value], Field(min_length=1, max_length=MAX_TRIALS), Tag("values")]
    | Annotated[Range, Tag("range")],
    Discriminator(lambda value: "range" if isinstance(value, dict | Range) else "values"),
]


class SweepSpec(Section):
    job: dict[str, Any] = Field(examples=[{"task": TASKS.names()[0], "dataset": {"id": "digits"}}])
    """A job's spec. Defaults are filled in for each trial, since they depend on its solver."""
    parameters: dict[str, Space] = Field(min_length=1, max_length=20)
    """By a field's dotted path, such as `stepsizes.lower`: its values, or a range."""
    search: Literal["grid", "optuna"] = "grid"
    trials: Annotated[Integer, Field(ge=1, le=MAX_TRIALS)] | None = None
    """For `optuna`, how many to run: 20 by default."""
    parallel: Annotated[Integer, Field(ge=1, le=MAX_TRIALS)] | None = None
    """Trials at once. By default, as many as the workers can run."""
    prune: bool = True
    """For `optuna`, stop trials that do worse than the median."""
    seed: Integer = Field(0, ge=0, lt=2**31)
    """Of the search."""

    @field_validator("parameters", mode="before")
    @classmethod
    def _flatten(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        flat: dict[str, Any] = {}
        for path, space in _leaves(given):
            if flat.setdefault(path, space) is not space:
                raise ValueError(f"{path[:100]} is given twice")
        return flat

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        for path, space in self.parameters.items():
            if path.partition(".")[0] in _FIXED or path.count(".") > 3:
                raise invalid(f"parameters.{path}", "A sweep cannot vary this")
            if isinstance(space, Range) and self.search == "grid":
                reason = "A grid takes a list of values. For a range, set search to optuna"
                raise invalid(f"parameters.{path}", reason)
            if isinstance(space, list) and len(set(space)) < len(space):
                raise invalid(f"parameters.{path}", "A value is listed twice")
        if self.search == "grid" and self.trials:
            raise invalid("trials", "A grid runs every combination. Set search to optuna")
        if self.planned() > MAX_TRIALS:
            reason = f"The grid has {self.planned():,} trials, and the limit is {MAX_TRIALS:,}"
            raise invalid("parameters", reason)
        return self

    def planned(self) -> int:
        spaces = self.parameters.values()
        size = math.prod(len(each) if isinstance(each, list) else MAX_TRIALS for each in spaces)
        return size if self.search == "grid" else min(size, self.trials or 20)

    def combinations(self) -> Iterator[Parameters]:
        """Of a range, only its ends."""
        for values in itertools.product(*map(_ends, self.parameters.values())):
            yield dict(zip(self.parameters, values, strict=True))

    def samples(self) -> Iterator[Parameters]:
        """What to check on submission: a grid whole, and of a search each value once."""
        if self.search == "grid":
            return self.combinations()
        first = next(self.combinations())
        changes = ({path: v} for path, space in self.parameters.items() for v in _ends(space))
        return itertools.islice((first | change for change in changes), MAX_TRIALS)

    def trial_spec(self, parameters: Parameters) -> JobSpec:
        """Raises `SpecError`, which names the field as the sweep has it."""
        layers = [self.job]
        for path, value in parameters.items():
            nested: Any = value
            for name in reversed(path.split(".")):
                nested = {name: nested}
            layers.append(nested)
        try:
            return JobSpec.model_validate(merged(*layers))
        except ValidationError as error:
            problem = error.errors()[0]
            field = ".".join(map(str, problem["loc"]))
            raise self.located(SpecError(field, problem["msg"]), parameters) from None

    def located(self, error: SpecError, parameters: Parameters) -> SpecError:
        for path, value in parameters.items():
            if f"{path}.".startswith(f"{error.field}."):
                return SpecError(f"parameters.{path}", f"With {value!r:.100}: {error.reason}")
        return SpecError(f"job.{error.field}", error.reason)


def _ends(space: list[Value] | Range) -> list[Value]:
    return space if isinstance(space, list) else [space.low, space.high]


def _leaves(section: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`stepsizes: {lower: [...]}` is `stepsizes.lower`."""
    for name, value in section.items():
        if isinstance(value, dict) and value and value.keys().isdisjoint(Range.model_fields):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
