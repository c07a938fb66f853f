"""The tasks, by the name that a spec gives them. Each builds a problem, trains it and reports."""

from collections.abc import Callable
from typing import Any

import torch

from bros_core._data import Dataset
from bros_core._spec.job import JobSpec
from bros_core._tasks.data_cleaning import DataCleaning
from bros_core._tasks.data_mixture import DataMixture
from bros_core._tasks.hyper_representation import HyperRepresentation
from bros_core._tasks.plugin import PluginTask
from bros_core._tasks.sample_reweighting import SampleReweighting
from bros_core._tasks.task import Task

TASKS: dict[str, Callable[[JobSpec, Any, torch.device], Task]] = {
    "data_cleaning": DataCleaning,
    "sample_reweighting": SampleReweighting,
    "data_mixture": DataMixture,
    "hyper_representation": HyperRepresentation,
}


def build_task(spec: JobSpec, dataset: Dataset, device: torch.device) -> Task:
    """`dataset` must have passed `check_fit`."""
    return TASKS.get(spec.task, PluginTask)(spec, dataset, device)
