"""The built-in models, by the name that a spec gives them."""

from collections.abc import Callable
from math import prod

import torch

from bros_core._engine.replay import seeded
from bros_core._models.mlp import Mlp
from bros_core._models.staged import StagedModel
from bros_core._recursion.streams import stream_seed
from bros_core._spec.job import JobSpec, ModelSpec

Builder = Callable[[ModelSpec, tuple[int, ...], int], StagedModel]
"""From the model's spec, one example's shape, and the number of outputs."""

MODELS: dict[str, Builder] = {
    "logistic": lambda spec, shape, classes: Mlp(prod(shape), [], classes),
    "mlp": lambda spec, shape, classes: Mlp(prod(shape), [spec.width] * spec.depth, classes),
}


def build_model(
    spec: JobSpec, shape: tuple[int, ...], outputs: int, device: torch.device
) -> StagedModel:
    # Built on the CPU, so that one seed gives the same start on every device.
    with seeded(stream_seed(spec.seed, "model"), torch.device("cpu")):
        return MODELS[spec.model.name](spec.model, shape, outputs).to(device)
