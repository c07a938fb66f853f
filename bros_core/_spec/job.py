"""The job spec, shared by the library, the API and the command line."""

from typing import Literal

from pydantic import Field

from bros_core._spec.fields import Integer, Number, Section


class DatasetSpec(Section):
    id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")
    label_noise: Number = Field(0.0, ge=0, lt=1)
    train_size: Integer | None = None
    validation_size: Integer | None = None


class JobSpec(Section):
    task: Literal["data_cleaning"]
    dataset: DatasetSpec
    solver: Literal["bros", "ma_soba", "none"] = "bros"
    steps: Integer = Field(6000, ge=1)
    seed: Integer = 42
