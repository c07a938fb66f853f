"""The ensemble's part of a spec, and how much it takes on. None of it needs torch."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from bros_core._data import Column, is_image, is_text
from bros_core._fields import Integer, Section
from bros_core._spec import ModelSpec

Upper = Literal["weights", "corrector", "soft_labels"]
UPPERS: tuple[Upper, ...] = get_args(Upper)
FOLDS = 5
MOST_CLASSES, MOST_FEATURES, MOST_FOREST_CLASSES = 1000, 1024, 100
# Every step moves all of x, so its size sets the time of a step.
_MOST_SOFT_LABELS = 2**23
_PRETRAINED = {"name": "pretrained"}


class Blend(Section):
    """An ensemble: judge each row by several models that did not train on it. `{}` turns it on."""

    members: Annotated[tuple[Upper, ...], Field(min_length=1, max_length=3)] | None = None
    """The upper variables to learn, a model each. By default, all that suit the data's size."""
    encoder: ModelSpec | None = None
    """The pretrained model that embeds texts or images. By default one that suits them."""
    trees: Integer = Field(30, ge=0, le=500)
    """For a table: the trees of each random forest."""
    rows: Integer = Field(50_000, ge=100, le=2_000_000)
    """The most training rows that the models learn from. They judge all."""

    @field_validator("encoder", mode="before")
    @classmethod
    def _name_encoder(cls, given: Any) -> Any:
        return _PRETRAINED | given if isinstance(given, dict) else given

    def trees_for(self, shape: Sequence[int], columns: Sequence[Column], classes: int) -> int:
        # A leaf holds a probability for each class, so many classes leave a tree few rows.
        return self.trees if is_table(shape, columns) and classes <= MOST_FOREST_CLASSES else 0

    def uppers(self, rows: int, classes: int) -> tuple[Upper, ...]:
        if self.members is not None:
            return tuple(name for name in UPPERS if name in self.members)
        return UPPERS if min(rows, self.rows) * classes * FOLDS <= _MOST_SOFT_LABELS else UPPERS[:2]


def is_table(shape: Sequence[int], columns: Sequence[Column]) -> bool:
    return not (is_image(shape) or is_text(columns))


def encoder_spec(source: str) -> ModelSpec:
    return ModelSpec.model_validate(_PRETRAINED | {"source": source})
