"""What a task can ask of a pretrained language model."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, runtime_checkable

from torch import Tensor

from bros_core._data import Sample
from bros_core._engine import Loss
from bros_core._spec import Job
from bros_core._training.tokens import Tokens


class RowModel(Protocol):
    """A language model that takes rows of any length."""

    def loss(self, rows: Sequence[Tokens], weights: Callable[[], Tensor], spec: Job) -> Loss:
        """The sum of each row's mean token loss times its weight."""

    def token_losses(self, rows: Sequence[Tokens], spec: Job) -> list[Tensor]: ...


@runtime_checkable
class PretrainedLM(RowModel, Protocol):
    tokenizer: Any
    longest: int
    can_rewind: bool
    warnings: list[str]

    def tokens(self, sample: Sample) -> Tokens: ...

    def window(self, ids: list[int]) -> Tokens:
        """A stretch of running text."""

    def rewind(self, share: float) -> None:
        """Go this share of the way back to where its tuning began."""
