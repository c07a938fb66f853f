"""`data_attribution`: which of a tuned model's training rows are behind its answers."""

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Figures, TaskDefinition
from bros_core._errors import SpecError
from bros_core._spec import (
    CONTROL,
    FIXED_MODEL_SOLVER,
    Job,
    check_fixed_model,
    fixed_model_defaults,
)
from bros_core._tasks.shared.text.names import PRETRAINED


def _fit(spec: Job, summary: DatasetSummary) -> None:
    if not summary.rows.get("validation"):
        raise SpecError("dataset.id", "it has no answers to explain. Give them as validation")
    if spec.solver != CONTROL:
        check_fixed_model(spec)
    if spec.model.lora:
        raise SpecError("model.lora", "Nothing is trained here. Give your adapter as model.source")


ATTRIBUTION = TaskDefinition(
    name="data_attribution",
    title="Explanation",
    summary="find the training rows behind an answer",
    code=f"{__package__}.problem:DataAttribution",
    data="rows",
    is_timed=lambda spec, summary: False,
    models=(PRETRAINED,),
    upper="trained rows",
    answer="scores",
    figures=Figures(headline=(), curves=(), learned=("score",)),
    defaults={"solver": FIXED_MODEL_SOLVER},
    further_defaults=lambda given, model: fixed_model_defaults(given),
    fit=_fit,
    # The control holds ∇f.
    extras=lambda spec, summary, lower, upper: Extras(lower * (spec.solver == CONTROL)),
)
