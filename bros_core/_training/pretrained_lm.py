"""What a task can ask of a pretrained language model."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from torch import Tensor

from bros_core._data import Sample
from bros_core._engine import Loss
from bros_core._spec import Job

IGNORED = -100


class Tokens(NamedTuple):
    inputs: list[int]
    targets: list[int]
    """What the model should write. `IGNORED` stands where nothing is learned."""
    cut: bool
    """Whether the row was too long to be kept whole."""


@runtime_checkable
class PretrainedLM(Protocol):
    tokenizer: Any
    longest: int
    can_rewind: bool

    def tokens(self, sample: Sample) -> Tokens: ...

    def window(self, ids: list[int]) -> Tokens:
        """A stretch of running text."""

    def rewind(self, share: float) -> None:
        """Go this share of the way back to where its tuning began."""

    def loss(self, rows: Sequence[Tokens], weights: Callable[[], Tensor], spec: Job) -> Loss:
        """The sum of each row's mean token loss times its weight."""

    def token_losses(self, rows: Sequence[Tokens], spec: Job) -> list[Tensor]: ...
