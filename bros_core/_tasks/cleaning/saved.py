"""The best model that a `data_cleaning` job has saved: its ensemble, its refit, or its only one."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load_file
from torch import Tensor

from bros_core._data import Split
from bros_core._definitions import Predictor, SavedJob
from bros_core._tasks.cleaning.definition import ensemble_of
from bros_core._tasks.cleaning.ensemble.saved import SavedEnsemble
from bros_core._tasks.cleaning.forest import tree_votes
from bros_core._tasks.cleaning.scaling import FeatureScaler, Unscaled
from bros_core._tasks.shared.images.scaling import ImageScaler
from bros_core._tasks.shared.labelled.classifier import Scaler
from bros_core._tasks.shared.labelled.saved import SavedClassifier


def load(job: SavedJob, device: torch.device) -> Predictor:
    if ensemble_of(job.spec):
        return SavedEnsemble(job, device)
    if "forest" in job.files:
        return _WithForest(job, device)
    return SavedClassifier(job, device, "refit" if "refit" in job.files else "model", _scaler)


def _scaler(tensors: Mapping[str, Tensor]) -> Scaler:
    if "input.spread" in tensors:
        return FeatureScaler.restored(tensors)
    return ImageScaler.restored(tensors) if "input.span" in tensors else Unscaled()


class _WithForest(SavedClassifier):
    def __init__(self, job: SavedJob, device: torch.device) -> None:
        super().__init__(job, device, "refit", _scaler)
        self._forest = load_file(job.files["forest"])

    def probabilities(self, split: Split, rows: NDArray[np.int64]) -> Tensor:
        inputs = _scaler(self._forest).transform(split.x[rows]).flatten(1)
        votes = tree_votes(self._forest, inputs)
        return super().probabilities(split, rows).lerp(votes, self._forest["share"])
