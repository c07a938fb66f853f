"""`data_cleaning`: a weight for each row, with a small model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bros_core._data import DatasetSummary, is_text
from bros_core._definitions import Extras, Fields, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Count, Integer, Positive, Section, invalid
from bros_core._spec import Job, section_of
from bros_core._tasks.cleaning.forest_sizing import forest_bytes

_BATCH, _MOST_STEPS = 256, 6000
_PASSES, _REFIT_PASSES = 20, 36
_FEW_ROWS = 1000
# A soft refit estimates a table of classes by classes.
_MOST_SOFT_CLASSES = 1000
# A leaf holds a probability for each class, so many classes leave a tree few rows.
_TREES, _MOST_FOREST_CLASSES = 100, 100
_LINEAR, _DEEP = "logistic", "mlp"
_TEXT_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"


class Refit(Section):
    """Also train a new model on what the first has found. `{}` turns it on."""

    method: Literal["drop", "soft"] = "drop"
    """Leave the doubted rows out, or keep them all under a model of the noise."""
    stepsize: Positive | None = None
    """By default the job's lower one, or 0.01 for `soft`, which trains with AdamW."""
    steps: Count | None = None
    """By default, as many as the job's."""
    with_validation: bool = True
    """Train on the validation rows too."""
    trees: Integer = Field(0, ge=0, le=500)
    """For `soft`: a random forest of this many trees votes with the new model."""

    @model_validator(mode="after")
    def _check_trees(self) -> Self:
        if self.trees and self.method != "soft":
            raise invalid("trees", "The forest is grown on soft labels. Set refit.method to soft")
        return self


def _suggest(summary: DatasetSummary, model: str | None, steps: int | None) -> Fields | None:
    """Chosen on the development tables of the cleanlab benchmark."""
    if summary.kind != "labelled":
        return None
    if is_text(summary.columns):
        return {"model": {"source": _TEXT_ENCODER}}
    rows, classes = summary.rows["train"], len(summary.classes)

    def steps_for(passes: int, least: int) -> int:
        return min(max(least, passes * rows // _BATCH), steps or _MOST_STEPS)

    deep = {"name": _DEEP, "width": 128, "depth": 1 if rows < _FEW_ROWS else 2}
    forest = not model and len(summary.feature_shape) == 1 and classes <= _MOST_FOREST_CLASSES
    return {
        "model": {"name": model} if model == _LINEAR else deep,
        "batch_size": _BATCH,
        "steps": steps_for(_PASSES, 800),
        "refit": {
            "method": "soft" if classes <= _MOST_SOFT_CLASSES else "drop",
            "steps": steps_for(_REFIT_PASSES, 100),
            "trees": _TREES if forest else 0,
        },
    }


def _fit(spec: Job, summary: DatasetSummary) -> None:
    if (refit := section_of(spec, Refit)) and refit.trees and is_text(summary.columns):
        raise SpecError("refit.trees", "A forest cannot read texts. Set it to 0")


def _soft_refit(spec: Job) -> list[PlainRun]:
    refit = section_of(spec, Refit)
    return [PlainRun(spec.model, beside_first=True)] if refit and refit.method == "soft" else []


def _forest(spec: Job, summary: DatasetSummary, *_: int) -> Extras:
    if not ((refit := section_of(spec, Refit)) and refit.trees):
        return Extras()
    return Extras(forest_bytes(refit.trees, spec, summary), imports=140 * 2**20)


CLEANING = TaskDefinition(
    name="data_cleaning",
    title="Data cleaning",
    summary="find wrong labels",
    code=f"{__package__}.problem:DataCleaning",
    data="labelled",
    models=(_LINEAR, _DEEP),
    upper="rows",
    answer="suspects",
    parts=[Part("refit", Refit, steps=["steps"])],
    fit=_fit,
    suggest=_suggest,
    plain_runs=_soft_refit,
    extras=_forest,
)
