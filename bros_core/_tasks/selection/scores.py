"""Five measures of a row, each from one forward pass, so that a pool of any size can stream."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from bros_core._data import Sample
from bros_core._engine import full_precision
from bros_core._spec import Job
from bros_core._tasks.shared.text.slopes import RowSlopes, mean_losses
from bros_core._training import IGNORED

COLUMNS = ("similarity", "coherence", "loss", "target_loss", "slope", "tokens", "changes")
TUNED = COLUMNS.index("target_loss")


def _halves(sample: Sample) -> tuple[str, str]:
    """The last question and its answer, or the two halves of a plain text."""
    middle, answer = len(sample.answer) // 2, sample.answer
    return (sample.turns[-2].text, answer) if sample.prompt else (answer[:middle], answer[middle:])


class Scorer:
    def __init__(self, spec: Job, model: Any, encoder: Any, reference: Sequence[Sample]) -> None:
        self._spec, self._model, self._encoder = spec, model, encoder
        self._device = next(model.parameters()).device
        self._references = encoder([sample.text for sample in reference])
        self.slopes: RowSlopes | None = None
        """None without a Z."""

    def measure(self, samples: Sequence[Sample]) -> Tensor:
        """A line for each sample, of `COLUMNS`. The `TUNED` one needs other weights, so it is 0."""
        rows = list(map(self._model.tokens, samples))
        if self.slopes:
            loss, slope = self.slopes(rows)
        else:
            with full_precision(self._device):
                loss = mean_losses(self._model, rows, self._spec)
            slope = torch.zeros_like(loss)
        with self._fast():
            nearest = (self._encoder([s.text for s in samples]) @ self._references.T).amax(1)
            starts, ends = (
                self._encoder(list(t)) for t in zip(*map(_halves, samples), strict=True)
            )
        counts = [[sum(t != IGNORED for t in row.targets), row.changes] for row in rows]
        found = nearest, (starts * ends).sum(1), loss, torch.zeros_like(loss), slope
        return torch.cat(
            [torch.stack([each.double() for each in found], 1), loss.new_tensor(counts)], 1
        )

    def measure_tuned(self, samples: Sequence[Sample]) -> Tensor:
        """The `TUNED` column, once the model has the weights that were tuned on the target."""
        with self._fast():
            return mean_losses(self._model, list(map(self._model.tokens, samples)), self._spec)

    def _fast(self) -> AbstractContextManager[Any]:
        bf16 = self._spec.precision == "bf16"
        return torch.autocast(self._device.type, torch.bfloat16) if bf16 else nullcontext()
