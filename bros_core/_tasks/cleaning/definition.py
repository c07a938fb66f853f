"""`data_cleaning`: an ensemble of models, or a weight for each row with one small model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bros_core._data import DatasetSummary, has_text, is_text
from bros_core._definitions import Extras, Fields, Figures, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Count, Integer, Positive, Section, invalid
from bros_core._spec import Job, section_of
from bros_core._tasks.cleaning.ensemble import defaults
from bros_core._tasks.cleaning.ensemble.features.encoder_choice import ENGLISH
from bros_core._tasks.cleaning.ensemble.section import Blend
from bros_core._tasks.cleaning.forest_sizing import forest_bytes

_BATCH, _MOST_STEPS = 256, 6000
_PASSES, _REFIT_PASSES = 20, 36
_FEW_ROWS = 1000
# A soft refit estimates a table of classes by classes.
_MOST_SOFT_CLASSES = 1000
_LINEAR, _DEEP = "logistic", "mlp"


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


def ensemble_of(spec: Job) -> Blend | None:
    """A spec that asks for another model or a refit gets that, and not its ensemble."""
    is_plain = spec.model.name == _LINEAR and not section_of(spec, Refit)
    return section_of(spec, Blend) if is_plain else None


def _blend_defaults(given: Fields, model: str) -> Fields:
    is_ensemble = given.get("blend") is not None and given.get("refit") is None and model == _LINEAR
    return defaults.DEFAULTS if is_ensemble else {}


def _suggest(summary: DatasetSummary, model: str | None, steps: int | None) -> Fields | None:
    if summary.kind != "labelled":
        return None
    if not model and (blended := defaults.suggest(summary)):
        return blended
    if is_text(summary.columns):
        return {"model": {"name": model} if model else {"source": ENGLISH}}
    rows, classes = summary.rows["train"], len(summary.classes)

    def steps_for(passes: int, least: int) -> int:
        return min(max(least, passes * rows // _BATCH), steps or _MOST_STEPS)

    deep = {"name": _DEEP, "width": 128, "depth": 1 if rows < _FEW_ROWS else 2}
    return {
        "model": {"name": model} if model == _LINEAR else deep,
        "batch_size": _BATCH,
        "steps": steps_for(_PASSES, 800),
        "refit": {
            "method": "soft" if classes <= _MOST_SOFT_CLASSES else "drop",
            "steps": steps_for(_REFIT_PASSES, 100),
            "trees": 0,
        },
    }


def _fit(spec: Job, summary: DatasetSummary) -> None:
    if ensemble := ensemble_of(spec):
        defaults.check(ensemble, spec, summary)
    if (refit := section_of(spec, Refit)) and refit.trees and is_text(summary.columns):
        raise SpecError("refit.trees", "A forest cannot read texts. Set it to 0")


def _soft_refit(spec: Job) -> list[PlainRun]:
    refit = section_of(spec, Refit)
    return [PlainRun(spec.model, beside_first=True)] if refit and refit.method == "soft" else []


def _extras(spec: Job, summary: DatasetSummary, *_: int) -> Extras:
    if ensemble := ensemble_of(spec):
        return defaults.extras(ensemble, spec, summary)
    if not ((refit := section_of(spec, Refit)) and refit.trees):
        return Extras()
    return Extras(forest_bytes(refit.trees, spec, summary), imports=140 * 2**20)


def _is_timed(spec: Job, summary: DatasetSummary) -> bool:
    """A summary does not say how long the texts are."""
    if ensemble_of(spec):
        return not has_text(summary.columns)
    return not ((refit := section_of(spec, Refit)) and refit.trees)


CLEANING = TaskDefinition(
    name="data_cleaning",
    title="Data cleaning",
    summary="find wrong labels",
    code=f"{__package__}.problem:build",
    data="labelled",
    models=(_LINEAR, _DEEP),
    upper="rows",
    answer="suspects",
    figures=Figures(
        headline=("refit_test_accuracy", "test_accuracy", "validation_accuracy"),
        control={name: f"uncleaned_{name}" for name in ("test_accuracy", "validation_accuracy")},
        learned=("weight", "suspicion"),
        flagged=("label", "suggested_label"),
    ),
    parts=[Part("refit", Refit, steps=["steps"]), Part("blend", Blend)],
    further_defaults=_blend_defaults,
    embeds=lambda spec: bool(ensemble_of(spec)),
    fit=_fit,
    suggest=_suggest,
    plain_runs=_soft_refit,
    extras=_extras,
    is_timed=_is_timed,
    predictor=f"{__package__}.saved:load",
)
