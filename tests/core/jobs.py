"""Tiny jobs for every built-in model, on made-up data."""

from contextlib import suppress

import numpy as np
import torch

from bros_core import JobSpec, from_arrays
from bros_core._data import TextData
from bros_core._running.job import execute
from bros_core._tasks.shared.images.section import Augmentation
from bros_core._training import Checkpoints, StoppedError
from bros_core._training.task import build_task

_OWN = {"dataset": {"id": "own"}, "batch_size": 6, "hvp": "exact"}
_SIZES = {"width": 16, "depth": 2, "heads": 2, "dropout": 0.2}
_IMAGES = {"task": "sample_reweighting", "augmentation": Augmentation().model_dump()}
SPECS = {
    "logistic": _OWN | {"task": "data_cleaning"},
    "mlp": _OWN | {"task": "data_cleaning", "model": {"name": "mlp", "width": 16}},
    "vit": _OWN | _IMAGES | {"model": _SIZES | {"patch_size": 4}},
    "gpt": _OWN | {"task": "data_mixture", "model": _SIZES | {"sequence_length": 8}},
    "resnet18": _OWN
    | {
        "task": "hyper_representation",
        "model": {"width": 4, "stem_stride": 1},
        "representation": {"stages": 2},
    },
}


def text_domains():
    """Two domains that count through letters of their own, and one of random bytes."""
    counting = np.arange(8000) % 7
    junk = np.random.default_rng(0).integers(256, size=8000)
    text = {"lower": counting + 97, "upper": counting + 65, "junk": junk}
    return TextData(tuple(text), 256, {name: t.astype(np.uint8) for name, t in text.items()})


def images(rows=60):
    """Three classes of noisy 8×8 images, each brighter in one colour."""
    rng = np.random.default_rng(0)

    def split():
        labels = np.arange(rows) % 3
        pixels = rng.integers(150, size=(rows, 8, 8, 3)) + 100 * np.eye(3)[labels, None, None]
        return pixels.astype(np.uint8), labels

    return from_arrays(split(), split(), split())


def data_for(model):
    return text_domains() if model == "gpt" else images()


def task_for(model, /, device="cpu", **changes):
    spec = JobSpec.model_validate(SPECS[model] | changes)
    return build_task(spec, data_for(model), torch.device(device))


def in_float64(model, /, **changes):
    """The task's own problem, with its dropout and augmentation."""
    problem = task_for(model, **changes).problem
    problem.model.double()
    if model != "resnet18":
        (x,) = problem.upper
        x.data = torch.arange(len(x)).double().sin()

    def cast(draw):
        return lambda: [
            micro_batch._replace(start=micro_batch.start.double())
            if model != "gpt"
            else micro_batch
            for micro_batch in draw()
        ]

    return problem._replace(
        lower_loss=cast(problem.lower_loss), upper_loss=cast(problem.upper_loss)
    )


def stopping_at_every_step(spec, data, folder, on_progress=None, artifacts=None):
    """The result, and how often the job was stopped and resumed."""
    stops = 0
    while True:
        checkpoints = Checkpoints(folder / "checkpoints", seconds=1e9)
        checkpoints.stopping = True
        with suppress(StoppedError):
            return execute(spec, data, on_progress, artifacts, checkpoints), stops
        stops += 1
