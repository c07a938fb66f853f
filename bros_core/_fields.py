"""Building blocks of the spec: a strict base model and bounded numbers."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self

import pydantic
from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError


def _refuse_bool(value: object) -> object:
    if isinstance(value, bool):
        raise PydanticCustomError("number_type", "Input should be a number, not true or false")
    return value


Integer = Annotated[int, BeforeValidator(_refuse_bool)]
Number = Annotated[float, BeforeValidator(_refuse_bool)]
Positive = Annotated[Number, Field(gt=0, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0, le=1e12)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Probability = Annotated[Number, Field(ge=0, le=1)]

MAX_STEPS = 100_000_000
Count = Annotated[Integer, Field(ge=1, le=MAX_STEPS)]
Steps = Annotated[Integer, Field(ge=0, le=MAX_STEPS)]


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win, field by field within each section."""
    result: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            sections = isinstance(result.get(key), dict) and isinstance(value, dict)
            result[key] = merged(result[key], value) if sections else value
    return result


def _problem(kind: str, path: str, reason: str) -> InitErrorDetails:
    # The reason may quote user text, so it is passed as a value and never as the template.
    error = PydanticCustomError(kind, "{reason}", {"reason": reason})
    return InitErrorDetails(type=error, loc=(path,), input=None)


def invalid(path: str, reason: str) -> ValidationError:
    """An error for a model validator to raise, which names the field instead of the model."""
    problem = _problem("invalid_combination", path, reason)
    problem["loc"] = tuple(path.split("."))
    return ValidationError.from_exception_data("JobSpec", [problem])


class Section(BaseModel):
    """An immutable part of a spec that refuses unknown fields with the nearest known name."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown(cls, data: Any, handler: pydantic.ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, dict):
            refuse_unknown(cls, data)
        return handler(data)


def refuse_unknown(model: type[BaseModel], data: Mapping[Any, Any]) -> None:
    known = list(model.model_fields)
    problems = []
    for key in [key for key in data if key not in known][:20]:
        name = str(key)[:100].encode(errors="replace").decode()
        nearest = get_close_matches(name.lower(), known, n=1, cutoff=0)
        hint = f". The nearest known name is '{nearest[0]}'" if nearest else ""
        problems.append(_problem("extra_forbidden", name, f"Unknown field{hint}"))
    if problems:
        raise ValidationError.from_exception_data(model.__name__, problems)
