"""Settings of the recursion, shared by job specs and `solve`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from bros_core._spec.baselines import Doremi, Fdehbo, Penalty, Zofo
from bros_core._spec.fields import (
    Count,
    Fraction,
    Integer,
    NonNegative,
    Number,
    Positive,
    Probability,
    Section,
    Steps,
    invalid,
    merged,
)

Decay = Literal["constant", "cosine", "power"]
Method = Literal["sgd", "momentum", "rmsprop", "adamw"]
UpperRule = Literal["normalized", "sgd", "adam"]
SolverName = Literal["bros", "one_sided", "ma_soba", "penalty", "fdehbo", "zofo", "doremi", "none"]

# These three baselines keep no moving average of the hypergradient.
_UNAVERAGED = {"stepsizes": {"average": 1}}
_BY_SOLVER: dict[str, dict[str, Any]] = {
    "one_sided": {"projector": "coordinate"},
    "penalty": {"penalty": {}, **_UNAVERAGED},
    "fdehbo": {"fdehbo": {}, "auxiliary_bound": 1000, **_UNAVERAGED},
    "zofo": {"zofo": {}, **_UNAVERAGED},
    "doremi": {"doremi": {}},
}


class Stepsizes(Section):
    upper: NonNegative = 0.2
    """α, for the hyperparameters x."""
    lower: Positive = 0.1
    """β, for the model Y."""
    auxiliary: Positive = 0.02
    """γ, for the auxiliary variable Z."""
    average: Number = Field(0.08, gt=0, le=1)
    """θ, the newest hypergradient's share of the moving average h."""


class Schedule(Section):
    upper: Decay = "cosine"
    lower: Decay = "cosine"
    auxiliary: Decay = "cosine"
    warmup_steps: Steps = 0
    """α, β and γ rise linearly over these first steps."""


class OptimizerSpec(Section):
    lower: Method = "sgd"
    auxiliary: Method = "sgd"
    momentum: Fraction = 0.9
    """Decay of the first moment."""
    second_moment: Fraction = 0.99
    """Decay of the second moment."""
    state: Literal["full", "subspace"] = "full"
    """Where the moments live. `subspace` keeps each projector for `refresh_every` steps."""
    refresh_every: Count = 20


class Options(Section):
    solver: SolverName = "bros"
    """`none` is the control: the same training with the hyperparameters held fixed."""
    rank_ratio: Number = Field(0.25, gt=0, le=1)
    min_rank: Integer = Field(2, ge=2, le=65536)
    """No block gets a lower rank. One that is no wider than this trains in full space."""
    projector: Literal["haar", "coordinate"] = "haar"
    """`one_sided` takes either, and defaults to `coordinate`."""
    stepsizes: Stepsizes = Stepsizes()
    schedule: Schedule = Schedule()
    optimizer: OptimizerSpec = OptimizerSpec()
    upper_step: UpperRule = "normalized"
    """`normalized` divides h by a running RMS of the hypergradient. `sgd` is the paper's step."""
    weight_decay: NonNegative = 0.002
    """λ: the lower loss gains λ/2·‖Y‖²."""
    damping: NonNegative = 0.0
    """Added to the Hessian's diagonal in the auxiliary system."""
    clip: Positive | None = 5.0
    """Largest norm of the lower gradient."""
    auxiliary_bound: Positive | None = None
    """Largest norm of Z."""
    hvp: Literal["exact", "finite_difference"] = "exact"
    recompute: bool = True
    """Differentiate one stage at a time. `false` is plain double backward."""
    keep_activations: Probability = 0.0
    """The share of a model's stages that a first-order pass does not recompute."""
    precision: Literal["full", "bf16"] = "full"
    steps: Count = 6000
    eval_every: Count = 100
    seed: Integer = Field(42, ge=0, lt=2**63)
    penalty: Penalty | None = None
    """A solver's own section is filled in for it, and ignored by the others."""
    fdehbo: Fdehbo | None = None
    zofo: Zofo | None = None
    doremi: Doremi | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_solver_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(solver := data.get("solver"), str):
            return data
        # A spec that was filled in for another solver has null as this one's section.
        given = {key: value for key, value in data.items() if (key, value) != (solver, None)}
        return merged(_BY_SOLVER[solver], given) if solver in _BY_SOLVER else data

    @model_validator(mode="after")
    def _check_projector(self) -> Self:
        if self.solver == "bros" and self.projector != "haar":
            reason = "The correction in 'bros' holds for Haar projectors only. Use 'one_sided'"
            raise invalid("projector", reason)
        return self
