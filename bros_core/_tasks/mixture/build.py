"""A mixture with a budget is searched in rounds, and one without in a single loop."""

import torch

from bros_core._data import TextData
from bros_core._spec import Job, section_of
from bros_core._tasks.mixture.budget.task import BudgetedMixture
from bros_core._tasks.mixture.definition import Mixture
from bros_core._tasks.mixture.problem import DataMixture
from bros_core._training import Task


def build(spec: Job, data: TextData, device: torch.device) -> Task:
    mixture = section_of(spec, Mixture) or Mixture()
    if mixture.tokens:
        return BudgetedMixture(spec, mixture, data, device)
    return DataMixture(spec, data, device)
