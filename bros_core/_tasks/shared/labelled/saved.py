"""A classifier from its job's files, to predict with."""

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from safetensors.torch import load_file
from torch import Tensor

from bros_core._data import LabelledData, Split, is_text
from bros_core._definitions import SavedJob
from bros_core._spec import Job
from bros_core._tasks.shared.images.scaling import ImageScaler
from bros_core._tasks.shared.labelled.classifier import INPUT_FILE, Classifier, Scaler

ScalerOf = Callable[[Mapping[str, Tensor]], Scaler]


class SavedClassifier:
    def __init__(
        self,
        job: SavedJob,
        device: torch.device,
        stem: str = "model",
        scaler_of: ScalerOf = ImageScaler.restored,
    ) -> None:
        form, path = job.form, job.files[stem]
        texts = [column.name for column in form.columns if column.kind == "text"]
        self.unused: Collection[str] = () if is_text(form.columns) else texts
        self.warnings: list[str] = []
        tensors = _inputs(path) if path.is_dir() else load_file(path)
        if "input.spread" in tensors and tensors["input.spread"].shape != form.shape:
            raise ValueError("input.spread does not suit the data")
        blank = Split(np.zeros((1, *form.shape), form.dtype), np.zeros(1, np.int64))
        data, spec = LabelledData(tuple(form.classes), blank), _to_build(job.spec, path)
        self._classifier = Classifier(spec, data, scaler_of(tensors), device)
        model: Any = self._classifier.model
        if path.is_dir():
            self.warnings += model.restore(path)
            model.to(device)
            return
        for name, tensor in model.saved(keep_vars=True).items():
            if tensors[name].shape != tensor.shape:
                raise ValueError(f"{name} does not suit the data")
            tensor.data.copy_(tensors[name])

    def probabilities(self, split: Split, rows: NDArray[np.int64]) -> Tensor:
        return self._classifier.log_probabilities(split, rows).cpu().double().exp()


def _inputs(folder: Path) -> dict[str, Tensor]:
    file = folder / INPUT_FILE
    values = json.loads(file.read_bytes()) if file.exists() else {}
    return {name: torch.tensor(value, dtype=torch.float64) for name, value in values.items()}


def _to_build(spec: Job, path: Path) -> Job:
    """The spec of the model that the saved weights go into."""
    if not path.is_dir():
        return spec.model_copy(update={"storage": "full"})
    # Adapters go onto the model that the job began with, rounded as it was there.
    own = {} if spec.model.lora else {"source": str(path), "revision": None}
    model = spec.model.model_copy(update={"lora": None, "freeze": None} | own)
    return spec.model_copy(update={"model": model} | ({"storage": "full"} if own else {}))
