"""The job spec, shared by the library, the API and the command line."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bros_core._spec.defaults import TASK_MODELS, with_defaults
from bros_core._spec.fields import Integer, Section, invalid
from bros_core._spec.options import Fraction, Options

Rows = Annotated[Integer, Field(ge=1, le=2**31)]
BatchSize = Annotated[Integer, Field(ge=1, le=65536)]


class DatasetSpec(Section):
    id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")
    """A built-in name or an upload's id."""
    label_noise: Fraction = 0.0
    """Share of training labels to make wrong, for experiments."""
    noise_kind: Literal["uniform", "pair"] = "uniform"
    """`uniform` picks any other class. `pair` always picks the next one."""
    train_size: Rows | None = None
    validation_size: Rows | None = None


class ModelSpec(Section):
    name: Literal["logistic", "mlp"]
    width: Annotated[Integer, Field(ge=2, le=16384)] | None = None
    depth: Annotated[Integer, Field(ge=1, le=128)] | None = None


class JobSpec(Options):
    """A job. Validation fills in every default, which can depend on the task and the model."""

    task: Literal["data_cleaning"]
    dataset: DatasetSpec
    model: ModelSpec = ModelSpec(name="logistic")
    batch_size: BatchSize = 128
    micro_batch_size: BatchSize | None = None
    """Examples differentiated at once. By default the model chooses."""
    device: str = Field("auto", pattern=r"^(auto|cpu|cuda(:(0|[1-9][0-9]?))?)$")

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        return with_defaults(data) if isinstance(data, dict) else data

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model.name not in TASK_MODELS[self.task]:
            raise invalid("model.name", f"{self.task} takes {' or '.join(TASK_MODELS[self.task])}")
        return self
