"""The base of the models that a spec can name, each of which lists its own segments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import ceil
from pathlib import Path

from torch import Tensor, nn

from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._errors import BrosError

# Below this many hidden values, a micro-batch costs more in calls than it saves in memory.
_SMALLEST_MICRO_BATCH = 2**17
_MICRO_BATCHES = 4


class SegmentedModel(nn.Module, ABC):
    """A model that is a list of segments, the last of which returns logits."""

    width: int | None = None
    """A transformer's hidden size, which sets the rank of all its blocks."""

    @abstractmethod
    def segments(self) -> list[Segment]: ...

    def micro_batch_size(self, batch_size: int) -> int:
        """How many examples to differentiate at once, unless the spec says."""
        return batch_size

    def encode(self, inputs: Tensor) -> Tensor:
        """What the first segment takes, for a model that has its own preprocessing."""
        return inputs

    def export(self, classes: Sequence[str] = ()) -> Callable[[Path], None] | None:
        """What writes the model into a folder, if it has a form of its own."""
        return None

    def prepare(self, inputs: Tensor) -> None:
        """Called with each batch, before `segments`."""

    def split(self, depth: int) -> tuple[list[str], int]:
        """The names of the modules that are the representation, and how many segments they fill."""
        raise BrosError(f"{type(self).__name__} has no representation to learn")

    def saved(self, keep_vars: bool = False) -> dict[str, Tensor]:
        """The tensors, under the names that a user knows."""
        return self.state_dict(keep_vars=keep_vars)

    def lr_scale(self, parameter: Tensor) -> float:
        """This parameter's learning rate, as a multiple of the step size."""
        return 1

    def scale_start(self) -> None:
        """Give a new model the starting weights with which a short run learns most."""

    def width_scale(self, parameter: Tensor) -> float:
        """A further multiple, by which an adaptive step follows the model's width, as in µP."""
        return 1

    def forward(self, inputs: Tensor) -> Tensor:
        return MicroBatch(inputs, self.segments()).run(inputs)


def even_micro_batch(batch_size: int, hidden_values: int) -> int:
    """For a model with this many values between its segments, for each example."""
    smallest = ceil(_SMALLEST_MICRO_BATCH / hidden_values)
    return ceil(batch_size / max(1, min(_MICRO_BATCHES, batch_size // smallest)))
