"""Building blocks of the spec: a strict base model and bounded numbers."""

from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError


def _refuse_bool(value: object) -> object:
    if isinstance(value, bool):
        raise PydanticCustomError("number_type", "Input should be a number, not true or false")
    return value


Integer = Annotated[int, BeforeValidator(_refuse_bool)]
Number = Annotated[float, BeforeValidator(_refuse_bool)]
Positive = Annotated[Number, Field(gt=0, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0, le=1e12)]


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

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        known = list(cls.model_fields)
        unknown = [key for key in data if key not in known] if isinstance(data, dict) else []
        problems = []
        for key in unknown[:20]:
            name = str(key)[:100].encode(errors="replace").decode()
            nearest = get_close_matches(name.lower(), known, n=1, cutoff=0)[0]
            reason = f"Unknown field. The nearest known name is '{nearest}'"
            problems.append(_problem("extra_forbidden", name, reason))
        if problems:
            raise ValidationError.from_exception_data(cls.__name__, problems)
        return handler(data)
