"""`data_selection`: rank a pool of rows by what each does for a few target rows."""

from typing import Any, Literal, Self

from pydantic import model_validator

from bros_core._data import DatasetSummary
from bros_core._definitions import Extras, Part, PlainRun, TaskDefinition
from bros_core._errors import SpecError
from bros_core._fields import Count, Positive, Section, Steps, invalid, merged
from bros_core._spec import SOLVERS, Job, ModelSpec, section_of

Method = Literal["blend", "without_z", "slope", "similarity", "target_loss", "random"]

_MODEL = "pretrained"
_ENCODER = {"name": _MODEL, "source": "sentence-transformers/all-MiniLM-L6-v2"}
# Only Z is wanted, and this solver finds it in half the time.
_SOLVER = {"solver": "one_sided"}
_SUGGESTED = _SOLVER | {"model": {"source": "distilbert/distilgpt2"}}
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
            "better 30 or more, that show what the model should learn to do",
        )
    selection = section_of(spec, Selection)
    if selection and selection.method == "slope" and not SOLVERS[spec.solver].bilevel:
        raise SpecError(
            "selection.method", f"The solver {spec.solver} finds no Z to take a slope on"
        )


SELECTION = TaskDefinition(
    name="data_selection",
    title="Data selection",
    summary="choose the rows worth tuning on",
    code=f"{__package__}.problem:DataSelection",
    data="rows",
    models=(_MODEL,),
    upper="pool",
    answer="examples",
    parts=[Part("selection", Selection, "needed", steps=("warmup_steps", "compare_steps"))],
    # Y is all but held while Z is found.
    defaults=_SOLVER | {"optimizer": {"lower": "sgd"}},
    fit=_fit,
    suggest=lambda summary, *_: _SUGGESTED if summary.kind == "rows" else None,
    plain_runs=lambda spec: [PlainRun(spec.model, beside_first=False)],
    # The encoder.
    extras=lambda spec, summary, lower, upper: Extras(100 * 2**20),
)
