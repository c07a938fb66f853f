"""A plug-in's module, as the tasks need a model."""

from typing import Any

import torch
from torch import Tensor, nn

from bros_core._engine import Segment, SegmentedModel, find_segments
from bros_core._errors import BrosError
from bros_core._spec import MODELS, ModelSpec


class PluginModel(SegmentedModel):
    def __init__(self, spec: ModelSpec, shape: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        plugin = MODELS[spec.name]
        module = plugin.build(plugin.options.model_validate(spec.options), shape, outputs)
        if not isinstance(module, nn.Module):
            raise BrosError(
                f"The plug-in '{spec.name}' built a {type(module).__name__}, not a Module"
            )
        self.module, self._name, self._outputs = module.train(), spec.name, outputs
        self._segments: list[Segment] = []

    def prepare(self, inputs: Tensor) -> None:
        if not self._segments:
            self._segments = find_segments(self.module, self.forward, inputs[:2], f"'{self._name}'")

    def segments(self) -> list[Segment]:
        return self._segments

    def split(self, depth: int) -> tuple[list[str], int]:
        if not isinstance(getattr(self.module, "representation", None), nn.Module):
            raise BrosError(f"The plug-in '{self._name}' has no submodule named representation")
        return ["representation"], 0

    def saved(self, keep_vars: bool = False) -> dict[str, Tensor]:
        return self.module.state_dict(keep_vars=keep_vars)

    def forward(self, inputs: Tensor) -> Tensor:
        output: Any = self.module(inputs)
        logits = getattr(output, "logits", output)
        if not torch.is_tensor(logits) or logits.shape[-1:] != (self._outputs,):
            found = (
                f"shape {tuple(logits.shape)}" if torch.is_tensor(logits) else type(logits).__name__
            )
            raise BrosError(
                f"The plug-in '{self._name}' must give {self._outputs} logits, but gave {found}"
            )
        return logits
