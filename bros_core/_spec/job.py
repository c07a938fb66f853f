"""The job spec, shared by the library, the API and the command line."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bros_core._spec.defaults import TASK_MODELS, TASK_SECTIONS, with_defaults
from bros_core._spec.fields import Integer, invalid
from bros_core._spec.model import ModelSpec
from bros_core._spec.options import Options
from bros_core._spec.sections import Augmentation, DatasetSpec, EarlyStopping, Mixture, Probability

BatchSize = Annotated[Integer, Field(ge=1, le=65536)]


class JobSpec(Options):
    """A job. Validation fills in every default, which can depend on the task and the model."""

    task: Literal["data_cleaning", "sample_reweighting", "data_mixture"]
    dataset: DatasetSpec
    model: ModelSpec = ModelSpec(name="logistic")
    batch_size: BatchSize = 128
    micro_batch_size: BatchSize | None = None
    """Examples differentiated at once. By default the model chooses."""
    keep_activations: Probability = 0.65
    """The share of a model's stages that a first-order pass does not recompute."""
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:(0|[1-9][0-9]?))?)$")
    augmentation: Augmentation | None = None
    """For `sample_reweighting`. null turns it off."""
    early_stopping: EarlyStopping | None = None
    """For `sample_reweighting`. null turns it off."""
    mixture: Mixture | None = None
    """For `data_mixture`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        return with_defaults(data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _check_task(self) -> Self:
        models = {
            "model": self.model,
            "mixture.main_model": self.mixture and self.mixture.main_model,
        }
        for section, task in TASK_SECTIONS.items():
            if getattr(self, section) and task != self.task:
                raise invalid(section, f"Only {task} takes this section")
        for path, model in models.items():
            if model and model.name not in TASK_MODELS[self.task]:
                names = " or ".join(TASK_MODELS[self.task])
                raise invalid(f"{path}.name", f"{self.task} takes {names}")
        if self.task == "data_mixture":
            if self.mixture is None:
                raise invalid(
                    "mixture", "data_mixture needs this section. Leave it out for the defaults"
                )
            for field in ("label_noise", "train_size", "validation_size"):
                if getattr(self.dataset, field):
                    raise invalid(f"dataset.{field}", "This applies to labelled data, not to text")
        return self
