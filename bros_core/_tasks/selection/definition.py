"""`data_selection`: rank a pool of rows by what each does for a few target rows."""

from typing import Any, Literal, Self

from pydantic import model_validator

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Fields, Figures, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Count, Positive, Section, Steps, invalid, merged
from bros_core._spec import (
    CONTROL,
    FIXED_MODEL_SOLVER,
    SOLVERS,
    Job,
    ModelSpec,
    fixed_model_defaults,
    section_of,
    tunes_plain_rule,
)
from bros_core._tasks.shared.text.names import PRETRAINED

Method = Literal["blend", "without_z", "slope", "similarity", "target_loss", "random"]

_ENCODER = {"name": PRETRAINED, "source": "sentence-transformers/all-MiniLM-L6-v2"}
_SUGGESTED = {"model": {"source": "distilbert/distilgpt2"}}
_SETTINGS_OF_Z = {"steps", "stepsizes", "optimizer", "damping", "auxiliary_bound"}
LEAST_TARGETS = 6


class Selection(Section):
    """How many rows to keep, and how to rank them."""

    keep: Positive = 0.1
    """A share of the pool if it is below 1, and otherwise a number of rows."""
    method: Method = "blend"
    """The score that decides. The others are controls, and are in the table too."""
    warmup_steps: Count = 30
    """Steps of ordinary training on the pool, before anything is measured."""
    stepsize: Positive = 5e-5
    """For that training, and for all other tuning with AdamW. With LoRA it defaults to 0.0005."""
    compare_steps: Steps = 0
    """If not zero, tune for this many steps on each method's rows, and report the losses."""
    encoder: ModelSpec
    """The model that judges how alike two rows are. By default, all-MiniLM-L6-v2."""

    @model_validator(mode="before")
    @classmethod
    def _fill_encoder(cls, data: Any) -> Any:
        return merged({"encoder": _ENCODER}, data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _check_keep(self) -> Self:
        if self.keep > 1 and self.keep % 1:
            raise invalid("keep", "Give a share below 1, or a whole number of rows")
        return self

    def rows_of(self, pool: int) -> int:
        return min(pool, max(1, round(self.keep * pool)) if self.keep < 1 else int(self.keep))


def _fit(spec: Job, summary: DatasetSummary) -> None:
    if (targets := summary.rows.get("validation", 0)) < LEAST_TARGETS:
        raise SpecError(
            "dataset.id",
            f"it has {targets} target rows. Give at least {LEAST_TARGETS} as validation, and "
            "better 30 or more, that show what the model should learn to do. To find the rows "
            "behind one answer, use data_attribution",
        )
    selection = section_of(spec, Selection)
    if selection and selection.method == "slope" and not SOLVERS[spec.solver].bilevel:
        raise SpecError(
            "selection.method", f"The solver {spec.solver} finds no Z to take a slope on"
        )


def _auxiliary_defaults(given: Fields, model: str) -> Fields:
    """Z picked no more good rows in our benchmarks, so it is found only if the spec asks for it.

    It is then the scaled gradient, unless the spec needs a rule of the single loop.
    """
    own = given.get("selection")
    method = own.get("method") if isinstance(own, dict) else getattr(own, "method", None)
    wanted = method == "slope" or not _SETTINGS_OF_Z.isdisjoint(given)
    if not (solver := SOLVERS.get(given.get("solver", FIXED_MODEL_SOLVER if wanted else CONTROL))):
        return {}
    if solver.whitens and not tunes_plain_rule(given):
        return fixed_model_defaults(given) | {"steps": 1}
    return {"solver": solver.name}


SELECTION = TaskDefinition(
    name="data_selection",
    title="Data selection",
    summary="choose the rows worth tuning on",
    code=f"{__package__}.problem:DataSelection",
    data="rows",
    is_timed=lambda spec, summary: False,
    models=(PRETRAINED,),
    upper="pool",
    answer="examples",
    figures=Figures(
        headline=("test_loss", "auroc_wrong/blend"),
        control={"test_loss": "test_loss/random", "auroc_wrong/blend": "auroc_wrong/similarity"},
        learned=("score", "selected"),
    ),
    parts=[Part("selection", Selection, "needed", steps=("warmup_steps", "compare_steps"))],
    # In the single loop, Y is all but held while Z is found.
    defaults={"solver": CONTROL, "optimizer": {"lower": "sgd"}},
    further_defaults=_auxiliary_defaults,
    fit=_fit,
    suggest=lambda summary, *_: _SUGGESTED if summary.kind == "rows" else None,
    plain_runs=lambda spec: [PlainRun(spec.model, beside_first=False)],
    # The encoder.
    extras=lambda spec, summary, lower, upper: Extras(100 * 2**20),
)
