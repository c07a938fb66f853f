"""The base of the built-in models."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from bros_core._engine.loss import Chain, Stage


class StagedModel(nn.Module, ABC):
    """A model that is a list of stages, the last of which returns logits."""

    width: int | None = None
    """A transformer's hidden size, which sets the rank of all its blocks."""

    @abstractmethod
    def stages(self) -> list[Stage]: ...

    def micro_batch_size(self, batch_size: int) -> int:
        """How many examples to differentiate at once, unless the spec says."""
        return batch_size

    def forward(self, inputs: Tensor) -> Tensor:
        return Chain(inputs, self.stages()).run(inputs)
