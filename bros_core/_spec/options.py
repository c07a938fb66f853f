"""Settings of the recursion, shared by job specs and `solve`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bros_core._spec.fields import Integer, NonNegative, Number, Positive, Section, invalid

MAX_STEPS = 100_000_000

Decay = Literal["constant", "cosine", "power"]
Method = Literal["sgd", "momentum", "rmsprop", "adamw"]
Count = Annotated[Integer, Field(ge=1, le=MAX_STEPS)]
Steps = Annotated[Integer, Field(ge=0, le=MAX_STEPS)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]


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
    solver: Literal["bros", "one_sided", "ma_soba", "none"] = "bros"
    """`none` is the control: the same training with the hyperparameters held fixed."""
    rank_ratio: Number = Field(0.25, gt=0, le=1)
    min_rank: Integer = Field(2, ge=2, le=65536)
    """No block gets a lower rank. One that is no wider than this trains in full space."""
    projector: Literal["haar", "coordinate"] = "haar"
    """`one_sided` takes either, and defaults to `coordinate`."""
    stepsizes: Stepsizes = Stepsizes()
    schedule: Schedule = Schedule()
    optimizer: OptimizerSpec = OptimizerSpec()
    upper_step: Literal["normalized", "sgd"] = "normalized"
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
    precision: Literal["full", "bf16"] = "full"
    steps: Count = 6000
    eval_every: Count = 100
    seed: Integer = Field(42, ge=0, lt=2**63)

    @model_validator(mode="before")
    @classmethod
    def _choose_projector(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("solver") == "one_sided":
            return {"projector": "coordinate", **data}
        return data

    @model_validator(mode="after")
    def _check_projector(self) -> Self:
        if self.solver == "bros" and self.projector != "haar":
            reason = "The correction in 'bros' holds for Haar projectors only. Use 'one_sided'"
            raise invalid("projector", reason)
        return self
