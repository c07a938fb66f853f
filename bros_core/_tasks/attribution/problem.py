"""Score each training row by what it did for the target's answers.

g is the mean loss on the training rows, and f that on the target. A row's score is the slope of its
loss along Z, so it is positive if more weight on the row would lower f. Rows act all along the path
of a tuning, so where its start is known, the score is the mean of the slopes at its middle and end.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import RowsData, Sample
from bros_core._recursion import Problem, fixed_model_steps
from bros_core._spec import CONTROL, Job
from bros_core._tasks.attribution.outputs import attribution_files, attribution_table
from bros_core._tasks.shared.text.rows import batch_losses, one_pass, samples
from bros_core._tasks.shared.text.slopes import TRIAL_ROWS, RowSlopes
from bros_core._tasks.shared.text.streaming import block_count, measure_block
from bros_core._training import (
    Outcome,
    PretrainedLM,
    Trainer,
    build_model,
    change_warnings,
    count_cut,
)

_REWIND, _INSPECTED_ROWS = 0.5, 64
# Without a solve, Z is a sum over the target's rows. In bf16 a longer sum would stop growing.
_MOST_SUMMED_IN_BF16 = 64


class DataAttribution:
    def __init__(self, spec: Job, data: RowsData, device: torch.device) -> None:
        assert data.validation is not None
        self._is_control = spec.solver == CONTROL
        self._spec = spec = _dot_product(spec) if self._is_control else spec
        self._data, self._targets = data, data.validation
        shape = (spec.model.size("sequence_length"),)
        model = build_model(spec.model, shape, 0, spec.seed, device, spec.storage, spec.version)
        self._model = cast(PretrainedLM, model)
        self._x = x = torch.ones(spec.batch_size, device=device, requires_grad=True)
        self._inspected = _spread_samples(data, _INSPECTED_ROWS)
        losses = partial(batch_losses, spec, self._model)
        lower, train_rows = losses(partial(samples, data.train), len(data.train), 0, x)
        upper, target_rows = losses(self._target_samples, len(self._targets), 1, x.detach())
        state = {"rows": [train_rows, target_rows]}
        self.problem = Problem(model, [x], lower, upper, state=state)
        self._points = 2 if self._model.can_rewind else 1
        self.total_steps = fixed_model_steps(spec) + self._points * block_count(len(data.train))

    def run(self, trainer: Trainer) -> Outcome:
        spec, model, count = self._spec, self._model, len(self._targets)
        validation = partial(one_pass, spec, model, self._target_samples, count, self._x.detach())
        in_bf16 = spec.steps == 1 and count <= _MOST_SUMMED_IN_BF16
        state = trainer.find_auxiliary(self.problem, spec, validation, in_bf16=in_bf16)
        if spec.steps == 1 and not self._is_control:
            trainer.warn(
                "Z is the scaled gradient, with no solve, which suits a fine-tuning of a few "
                "epochs. If the model saw its rows many times, raise steps to about 200."
            )
        trial = list(map(model.tokens, _spread_samples(self._data, TRIAL_ROWS)))
        slopes = RowSlopes(spec, model, state, self._x, trial)
        at_points, (changes, *_) = self._score(trainer, slopes)
        trainer.warn(*slopes.warnings())
        scores = at_points.mean(0)
        self._warn_of_unread(trainer, changes)
        metrics = state.metrics() | {
            "slope_error": slopes.error,
            "target_rows": count,
            "cut_rows": count_cut(changes),
        }
        table = attribution_table(self._data, scores, at_points[0])
        return Outcome(metrics, table, attribution_files(self._data, table))

    def _score(self, trainer: Trainer, slopes: RowSlopes) -> NDArray[np.float64]:
        """For each point and row, the slope, and how the row was changed to fit the model."""
        model, train = self._model, self._data.train
        found = torch.zeros(self._points, len(train), 2, dtype=torch.float64)
        rewind, blocks = cache(partial(model.rewind, _REWIND)), block_count(len(train))

        def measure(part: Sequence[Sample]) -> Tensor:
            rows = list(map(model.tokens, part))
            _, own = slopes(rows)
            return torch.stack([own, own.new_tensor([row.changes for row in rows])], 1)

        def score(step: int) -> None:
            point, number = divmod(step, blocks)
            if point:
                rewind()
            measure_block(trainer, train, number, measure, found[point])

        trainer.work(self._points * blocks, score, {"measured": found})
        return found.permute(2, 0, 1).numpy()

    def _target_samples(self, rows: NDArray[np.int64]) -> list[Sample]:
        return [_written_like(self._inspected, each) for each in samples(self._targets, rows)]

    def _warn_of_unread(self, trainer: Trainer, changes: NDArray[np.float64]) -> None:
        each = (self._target_samples(np.array([row]))[0] for row in range(len(self._targets)))
        trainer.warn(*self._model.warnings, *change_warnings(changes, "the training set's"))
        own = [self._model.tokens(one).changes for one in each]
        trainer.warn(*change_warnings(own, "the target's"))
        if self._spec.model.base and not self._model.can_rewind:
            trainer.warn(
                "The start of the tuning is not known, so rows were scored at its end only."
            )
        if self._data.test:
            trainer.warn("The test rows were not used. Only the validation rows are explained.")


def _dot_product(spec: Job) -> Job:
    """The control takes Z = ∇f."""
    optimizer = spec.optimizer.model_copy(update={"auxiliary": "sgd"})
    return spec.model_copy(update={"solver": "ma_soba", "steps": 1, "optimizer": optimizer})


def _spread_samples(data: RowsData, count: int) -> list[Sample]:
    rows = len(data.train)
    return samples(data.train, np.linspace(0, rows - 1, min(rows, count)).astype(int))


def _written_like(rows: Sequence[Sample], target: Sample) -> Sample:
    """A typed prompt and answer take the form of most rows, so that they get the same tokens."""
    if target.chat or not target.prompt:
        return target
    if 2 * sum(row.chat for row in rows) > len(rows):
        return target._replace(chat=True)
    joined = not (target.prompt[-1:].isspace() or target.answer[:1].isspace())
    if joined and 2 * sum(row.answer.startswith(" ") for row in rows) > len(rows):
        *earlier, last = target.turns
        return target._replace(turns=(*earlier, last._replace(content=f" {last.content}")))
    return target
