"""The tasks, by the name that a spec gives them. Each builds a problem, trains it and reports."""

from collections.abc import Callable
from typing import Any

import torch

from bros_core._spec.job import JobSpec
from bros_core._tasks.data_cleaning import DataCleaning
from bros_core._tasks.data_mixture import DataMixture
from bros_core._tasks.sample_reweighting import SampleReweighting
from bros_core._tasks.task import Task

# Each takes the spec, a dataset that has passed `check_fit`, and the device.
TASKS: dict[str, Callable[[JobSpec, Any, torch.device], Task]] = {
    "data_cleaning": DataCleaning,
    "sample_reweighting": SampleReweighting,
    "data_mixture": DataMixture,
}
