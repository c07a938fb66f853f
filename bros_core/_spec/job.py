"""The fields that all jobs have. `JobSpec` adds the sections of the tasks and solvers."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from bros_core._fields import Fraction, Integer, Positive, Probability, Section, invalid
from bros_core._spec.defaults import with_defaults
from bros_core._spec.installed import PluginOptions, filled_options
from bros_core._spec.model import ModelSpec
from bros_core._spec.options import Options
from bros_core._spec.registry import MODELS, SOLVERS, TASKS, takes_model, takes_solver, tasks_of

BatchSize = Annotated[Integer, Field(ge=1, le=65536)]
Rows = Annotated[Integer, Field(ge=1, le=2**31)]


class DatasetSpec(Section):
    id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")
    """A built-in name or an upload's id."""
    label_noise: Fraction = 0.0
    """The share of training labels to make wrong, for experiments."""
    noise_kind: Literal["uniform", "pair"] = "uniform"
    """`uniform` picks any other class. `pair` always picks the next one."""
    train_size: Rows | None = None
    """How many training rows to use. By default, all."""
    validation_size: Rows | None = None
    """How many validation rows to use. If the data has none, they come out of the training rows."""
    reviewed: bool = False
    """In the service, trust the upload's reviewed rows, as they are when the job is submitted."""


@dataclass
class _Origin:
    """What the user wrote. Two specs that are filled in alike are equal, whatever this holds."""

    fields: dict[str, Any] | None = field(default=None, compare=False)


class Job(Options):
    task: Annotated[str, TASKS.known] = Field(json_schema_extra=TASKS.listed("examples"))
    """A built-in task, or an installed plug-in's."""
    dataset: DatasetSpec
    model: ModelSpec
    batch_size: BatchSize = 128
    """Examples in each training batch and each validation batch."""
    micro_batch_size: BatchSize | None = None
    """Examples differentiated at once. By default the model chooses. Lower it to save memory."""
    keep_activations: Probability = 0.65
    """The share of a model's segments that a first-order pass does not recompute."""
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:(0|[1-9][0-9]?))?)$")
    """`cpu`, `cuda` or `cuda:N`. `auto` takes a GPU if there is one."""
    devices: Integer = Field(1, ge=1, le=64)
    """GPUs of one machine, or CPU processes, that share each step."""
    name: str | None = Field(None, min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")
    """In the service, what lists and dashboards call the job. Several jobs may share one."""
    priority: Integer = Field(0, ge=-100, le=100)
    """In the service, a higher one starts first."""
    time_limit_seconds: Positive | None = None
    """In the service, how long all the job's attempts may run together."""
    task_options: PluginOptions | None = None
    """For a plug-in's task."""
    version: Integer = Field(2, ge=1, le=2)
    """Of the rules for splitting, formatting and training. A stored job keeps its own."""

    _origin: _Origin = PrivateAttr(default_factory=_Origin)

    @model_validator(mode="wrap")
    @classmethod
    def _fill_defaults(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict):
            return handler(data)
        job = handler(with_defaults(data))
        job._origin = _Origin(deepcopy(data))
        return job

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        task, solver = TASKS[self.task], SOLVERS[self.solver]
        self._check_sections()
        for path, model in models_of(self).items():
            if not takes_model(task, MODELS[model.name]):
                reason = f"{self.task} takes {' or '.join(task.models)}, or a plug-in made for it"
                raise invalid(f"{path}.name", reason)
        if not takes_solver(task, solver):
            reason = f"{self.solver} weighs {solver.only_for}, and {self.task} has no"
            raise invalid("solver", f"{reason} {solver.only_for}. Use it with {tasks_of(solver)}")
        if task.data in ("text", "rows"):
            for name in ("label_noise", "train_size", "validation_size", "reviewed"):
                if getattr(self.dataset, name):
                    raise invalid(f"dataset.{name}", "This applies to labelled data, not to text")
        if self.dataset.reviewed and (self.dataset.label_noise or self.dataset.validation_size):
            raise invalid("dataset.reviewed", "It cannot go with label_noise or validation_size")
        return self

    def _check_sections(self) -> None:
        task = TASKS[self.task]
        for name, (_, owners) in TASKS.parts().items():
            if getattr(self, name) and self.task not in owners:
                raise invalid(name, f"Only {' or '.join(owners)} takes this section")
        for name, _, presence, _ in task.parts:
            if presence == "needed" and getattr(self, name) is None:
                reason = f"{self.task} needs this section. Leave it out for the defaults"
                raise invalid(name, reason)
        if task.options:
            options = filled_options(task.options, self.task_options, "task_options")
            object.__setattr__(self, "task_options", options)
        elif self.task_options:
            raise invalid("task_options", "Only a plug-in's task takes this section")


def named_fields(spec: Job) -> dict[str, Any]:
    """Those that the user gave, or has changed since in a copy. The others are defaults."""
    if (given := spec._origin.fields) is None:
        return spec.model_dump()
    filled = spec.model_validate(given)
    changed = {name for name, value in spec if getattr(filled, name) != value}
    return given | spec.model_dump(include=changed)


def models_of(spec: Job) -> dict[str, ModelSpec]:
    """Every model that the spec describes, by its field."""
    sections = ((name, value) for name, value in spec if isinstance(value, Section))
    inner = {f"{name}.{key}": value for name, section in sections for key, value in section}
    return {"model": spec.model} | {k: v for k, v in inner.items() if isinstance(v, ModelSpec)}


def step_counts(spec: Job) -> dict[str, int]:
    """The lengths that it gives to its training runs, by their field."""
    counts = {"steps": spec.steps, **TASKS[spec.task].further_steps(spec)}
    for part in (*TASKS[spec.task].parts, *SOLVERS[spec.solver].parts):
        section = getattr(spec, part.name)
        counts |= {f"{part.name}.{n}": getattr(section, n, None) or 0 for n in part.steps}
    return counts


def device_share(spec: Job, batch: int) -> int:
    """The most examples of a batch that one device takes."""
    return -(-batch // spec.devices)
