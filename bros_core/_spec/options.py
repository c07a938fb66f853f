"""Settings of the recursion, shared by job specs and `solve`."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from bros_core import _fields as fields
from bros_core._fields import Count, Fraction, Integer, NonNegative, Number, Positive, Section
from bros_core._spec.defaults import DEFAULT_SOLVER, empty_parts
from bros_core._spec.registry import SOLVERS

Decay = Literal["constant", "cosine", "power"]
Method = Literal["sgd", "momentum", "rmsprop", "adamw"]
ADAPTIVE = ("rmsprop", "adamw")
UpperRule = Literal["normalized", "sgd", "adam"]
Own = TypeVar("Own", bound=Section)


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
    warmup_steps: fields.Steps = 0
    """α, β and γ rise linearly over these first steps."""


class OptimizerSpec(Section):
    lower: Method = "sgd"
    auxiliary: Literal[Method, "whitened"] = "sgd"
    """`sgd` is the paper's rule. `whitened` scales Z's step by the lower gradient's RMS."""
    momentum: Fraction = 0.9
    """Decay of the first moment."""
    second_moment: Fraction = 0.99
    """Decay of the second moment."""
    state: Literal["full", "subspace"] = "full"
    """Where the moments live. `subspace` keeps each projector for `refresh_every` steps."""
    refresh_every: Count = 20
    in_backward: bool = False
    """Step each weight from its whole gradient in the backward pass, and not from a sketch."""
    relative_step: Positive = 0.2
    """With `whitened`, γ is this over the largest curvature, in place of `stepsizes.auxiliary`."""
    leak: Fraction = 0.001
    """With `whitened`, the share of Z that a step of the single loop forgets."""


class Options(Section):
    solver: Annotated[str, SOLVERS.known] = Field(
        DEFAULT_SOLVER, json_schema_extra=SOLVERS.listed("enum")
    )
    """`none` is the control: the same training with the hyperparameters held fixed."""
    rank_ratio: Number = Field(0.25, gt=0, le=1)
    """The share of each weight matrix's inputs that a step works in. Lower it to save memory."""
    min_rank: Integer = Field(2, ge=2, le=65536)
    """No block gets a lower rank. One that is no wider than this trains in full space."""
    projector: Literal["haar", "coordinate"] = "haar"
    """How that share is drawn: as a random rotation, or as a random choice of inputs."""
    probe_share: Number = Field(1.0, gt=0, le=1)
    """The share of micro-batches on which `bros` takes its second HVP. Lower it to save time."""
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
    """Activation checkpointing, one segment at a time. `false` is plain double backward."""
    keep_activations: fields.Probability = 0.0
    """The share of a model's segments that a first-order pass does not recompute."""
    precision: Literal["full", "bf16"] = "full"
    storage: Literal["full", "bf16"] = "full"
    """`bf16` holds the weights, Z and the sketches in half the memory, and rounds at random."""
    steps: Count = 6000
    lower_steps: Integer = Field(1, ge=1, le=1000)
    """Z and x move in one of this many steps. The others are ordinary training."""
    eval_every: Count = 100
    seed: Integer = Field(42, ge=0, lt=2**63)

    @model_validator(mode="before")
    @classmethod
    def _fill_solver_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not (solver := SOLVERS.get(data.get("solver"))):
            return data
        # A spec that was filled in for another solver has null as this one's section.
        parts = empty_parts(solver)
        given = {key: value for key, value in data.items() if key not in parts or value is not None}
        return fields.merged(parts, solver.defaults, given)

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        (solver := SOLVERS[self.solver]).check(self)
        if self.storage == "bf16" and solver.subtracts:
            reason = f"'{self.solver}' subtracts gradients, and bf16 would round the result away"
            raise fields.invalid("storage", reason)
        if self.optimizer.auxiliary == "whitened" and solver.bilevel and not solver.whitens:
            reason = f"'{self.solver}' has a rule of its own for Z, and cannot be whitened"
            raise fields.invalid("optimizer.auxiliary", reason)
        return self


def section_of(options: Options, schema: type[Own]) -> Own | None:
    """A task's or a solver's own part of the spec."""
    return next((value for _, value in options if type(value) is schema), None)


def plain_optimizer(options: Options) -> OptimizerSpec:
    """For a job's runs of ordinary training. AdamW's state would undo bf16 storage."""
    return OptimizerSpec(lower="rmsprop" if options.storage == "bf16" else "adamw")


def kept_segments(options: Options, segments: int) -> int:
    """How many last segments a first-order pass does not recompute."""
    return 1 + round(options.keep_activations * (segments - 1))
