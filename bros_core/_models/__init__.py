"""The built-in models, by the name that a spec gives them."""

from collections.abc import Callable

import torch

from bros_core._engine.replay import seeded
from bros_core._models.gpt import Gpt
from bros_core._models.mlp import Mlp
from bros_core._models.plugin import PluginModel
from bros_core._models.resnet import ResNet
from bros_core._models.staged import StagedModel
from bros_core._models.vit import Vit
from bros_core._recursion.streams import stream_seed
from bros_core._spec.model import ModelSpec

# Each takes its spec, the shape of one input, and the number of outputs.
MODELS: dict[str, Callable[[ModelSpec, tuple[int, ...], int], StagedModel]] = {
    "logistic": Mlp,
    "mlp": Mlp,
    "vit": Vit,
    "gpt": Gpt,
    "resnet18": ResNet,
}


def build_model(
    spec: ModelSpec, shape: tuple[int, ...], outputs: int, seed: int, device: torch.device
) -> StagedModel:
    # Built on the CPU, so that one seed gives the same start on every device.
    with seeded(stream_seed(seed, "model"), torch.device("cpu")):
        return MODELS.get(spec.name, PluginModel)(spec, shape, outputs).to(device)
