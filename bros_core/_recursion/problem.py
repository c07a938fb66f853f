"""A bilevel problem: minimise f(x, Y) over x, where Y minimises g(x, Y)."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from torch import Tensor, nn

from bros_core._engine import Loss


class Problem(NamedTuple):
    model: nn.Module
    """Its trainable parameters are the lower variable Y."""
    upper: Sequence[Tensor]
    """x: leaf tensors that require gradients."""
    lower_loss: Callable[[], Loss]
    """g on the next training batch."""
    upper_loss: Callable[[], Loss]
    """f on the next validation batch."""
    width: int | None = None
    """The rank is `rank_ratio` times this. By default, times each block's own input size."""
    lr_scale: float = 1.0
    """Scales the normalised upper step."""
    batch_statistics: bool = False
    """In f, BatchNorm uses the batch's statistics and not the running ones."""
    state: Mapping[str, object] | None = None
    """What else a checkpoint needs, such as samplers. With None, a resume redraws the batches."""
    project: Callable[[], None] = lambda: None
    """Brings x back into its allowed set after a step."""
    warnings: Callable[[], list[str]] = list
    """What has gone wrong with the losses so far."""
    uniform_loss: float | None = None
    """The validation loss of a uniform guess, if the model chooses among classes or tokens."""
    width_scale: Callable[[Tensor], float] = lambda _: 1
    """A further factor on β for each weight."""
