"""The job spec, shared by the library, the API and the command line."""

from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from bros_core._spec import installed
from bros_core._spec.defaults import TASK_MODELS, task_models, with_defaults
from bros_core._spec.fields import Integer, Positive, Probability, invalid
from bros_core._spec.model import ModelSpec
from bros_core._spec.options import Options
from bros_core._spec.sections import (
    Augmentation,
    DatasetSpec,
    EarlyStopping,
    Mixture,
    Refit,
    Representation,
)

BatchSize = Annotated[Integer, Field(ge=1, le=65536)]
TaskName = Annotated[
    str, BeforeValidator(partial(installed.known_name, installed.TASKS, TASK_MODELS))
]

_SECTION_TASKS = {
    "refit": ("data_cleaning",),
    "augmentation": ("sample_reweighting", "hyper_representation"),
    "early_stopping": ("sample_reweighting",),
    "mixture": ("data_mixture",),
    "representation": ("hyper_representation",),
}
_NEEDED_SECTIONS = {"data_mixture": "mixture", "hyper_representation": "representation"}


class JobSpec(Options):
    """A job. Validation fills in every default, which can depend on the task and the model."""

    task: TaskName = Field(examples=list(TASK_MODELS))
    """A built-in task, or an installed plug-in's."""
    dataset: DatasetSpec
    model: ModelSpec = ModelSpec(name="logistic")
    batch_size: BatchSize = 128
    micro_batch_size: BatchSize | None = None
    """Examples differentiated at once. By default the model chooses."""
    keep_activations: Probability = 0.65
    """The share of a model's stages that a first-order pass does not recompute."""
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:(0|[1-9][0-9]?))?)$")
    devices: Integer = Field(1, ge=1, le=64)
    """GPUs of one machine, or CPU processes, that share each batch."""
    priority: Integer = Field(0, ge=-100, le=100)
    """In the service, a higher one starts first."""
    time_limit_seconds: Positive | None = None
    """In the service, how long the job may run."""
    refit: Refit | None = None
    """For `data_cleaning`: also train a new model on the rows that are kept."""
    augmentation: Augmentation | None = None
    """For the two tasks on images. null turns it off."""
    early_stopping: EarlyStopping | None = None
    """For `sample_reweighting`. null turns it off."""
    mixture: Mixture | None = None
    """For `data_mixture`."""
    representation: Representation | None = None
    """For `hyper_representation`."""
    task_options: installed.PluginOptions | None = None
    """For a plug-in's task."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        return with_defaults(data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        self._check_sections()
        self._check_model("model", self.model)
        if self.mixture and self.mixture.main_model:
            self._check_model("mixture.main_model", self.mixture.main_model)
        if self.solver == "doremi" and self.task != "data_mixture":
            reason = f"doremi weighs domains by their excess loss, and {self.task} has no domains"
            raise invalid("solver", f"{reason}. Use it with data_mixture")
        if self.devices > 1 and self.task not in TASK_MODELS:
            raise invalid("devices", "A plug-in's batches cannot be divided, so it takes 1")
        if self.devices > 1 and self.solver == "fdehbo":
            raise invalid("devices", "fdehbo's momentum is not shared between devices. It takes 1")
        if data_kind(self.task) == "text":
            for field in ("label_noise", "train_size", "validation_size"):
                if getattr(self.dataset, field):
                    raise invalid(f"dataset.{field}", "This applies to labelled data, not to text")
        return self

    def _check_sections(self) -> None:
        for section, tasks in _SECTION_TASKS.items():
            if getattr(self, section) and self.task not in tasks:
                raise invalid(section, f"Only {' or '.join(tasks)} takes this section")
        if (needed := _NEEDED_SECTIONS.get(self.task)) and getattr(self, needed) is None:
            raise invalid(needed, f"{self.task} needs this section. Leave it out for the defaults")
        if self.task not in TASK_MODELS and (plugin := installed.task_plugin(self.task)):
            options = installed.filled_options(plugin.options, self.task_options, "task_options")
            object.__setattr__(self, "task_options", options)
        elif self.task_options:
            raise invalid("task_options", "Only a plug-in's task takes this section")

    def _check_model(self, path: str, model: ModelSpec) -> None:
        names = task_models(self.task)
        # Only a plug-in model has options.
        plugin = None if model.options is None else installed.model_plugin(model.name)
        if model.name not in names and not (plugin and self.task in plugin.tasks):
            raise invalid(
                f"{path}.name", f"{self.task} takes {' or '.join(names)}, or a plug-in made for it"
            )


def data_kind(task: str) -> str:
    plugin = None if task in TASK_MODELS else installed.task_plugin(task)
    return plugin.data if plugin else "text" if task == "data_mixture" else "labelled"
