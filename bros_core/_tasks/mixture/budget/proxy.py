"""Training the proxy on a mixture, and reading off Z what more of each source would be worth."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from bros_core._engine import Loss
from bros_core._recursion import Problem, stream_rng
from bros_core._spec import CONTROL, Job, Options
from bros_core._tasks.mixture.budget.epochs import Values
from bros_core._tasks.mixture.budget.model import Example, ProxyModel
from bros_core._tasks.mixture.budget.targets import Target
from bros_core._tasks.shared.sampling import ShuffledBatches, micro_batches
from bros_core._tasks.shared.text.slopes import TRIAL_ROWS, RowSlopes
from bros_core._training import Trainer

_WARMUP_SHARE, _ROWS_AT_ONCE = 0.05, 256
_SHARED = {"recompute", "keep_activations", "precision", "storage", "weight_decay", "clip"}


class _Batches(Iterator[list[Example]]):
    """So many in all, of as many tokens each."""

    SAVED: ClassVar = {"taken": "_taken"}

    def __init__(self, examples: list[Example], steps: int) -> None:
        ends = np.cumsum([each.length for each in examples])
        self._starts = ends.searchsorted(np.arange(steps + 1) * ends[-1] / steps, "right")
        self._examples, self._taken = examples, 0

    def __next__(self) -> list[Example]:
        start, stop = self._starts[self._taken : self._taken + 2]
        self._taken += 1
        return self._examples[start:stop] or [self._examples[min(start, len(self._examples) - 1)]]


class Proxy:
    def __init__(self, spec: Job, model: ProxyModel, device: torch.device) -> None:
        self._spec, self._model, self._device = spec, model, device
        self._x = torch.ones(spec.batch_size, device=device, requires_grad=True)
        """A weight for each place in a batch."""

    def train(self, trainer: Trainer, examples: list[Example], steps: int, seed: int) -> None:
        """From its start, as ordinary training would: on the mean loss of a batch's tokens."""
        spec, batches = self._spec, _Batches(examples, steps)
        self._model.restart(seed)
        options = Options.model_validate(
            spec.model_dump(include=_SHARED)
            | {"solver": CONTROL, "steps": steps, "eval_every": max(1, steps // 5), "seed": seed}
            | {"stepsizes": {"lower": spec.stepsizes.lower}}
            | {"optimizer": spec.optimizer.model_dump() | {"auxiliary": "sgd"}}
            | {
                "schedule": {
                    "lower": spec.schedule.lower,
                    "warmup_steps": int(_WARMUP_SHARE * steps),
                }
            }
        )

        def loss() -> Loss:
            batch = next(batches)
            learned = np.array([each.learned for each in batch])
            return self._loss(batch, learned / learned.sum())

        module = self._model.module
        state = {"batches": batches}
        problem = Problem(module, [], loss, loss, state=state, width_scale=module.width_scale)
        trainer.train(problem, options, dict, prefix="proxy_", stepsize=None)

    def losses(self, examples: Sequence[Example]) -> Values:
        """Each one's mean."""
        means = []
        for part in micro_batches(len(examples), _ROWS_AT_ONCE):
            rows = [each.tokens for each in examples[part]]
            means += [each.mean() for each in self._model.rows.token_losses(rows, self._spec)]
        return torch.stack(means).double().cpu().numpy()

    def problem(self, examples: Sequence[Example], target: Target) -> Problem:
        """g is the loss on these examples, and f that on the target."""
        spec, size = self._spec, self._spec.batch_size
        own = ShuffledBatches(len(examples), size, stream_rng(spec.seed, "train"))
        aimed = ShuffledBatches(len(target.examples), size, stream_rng(spec.seed, "validation"))
        usual, weights = np.mean([each.learned for each in examples]), target.example_weights

        def lower() -> Loss:
            batch = [examples[place] for place in next(own)]
            shares = np.array([each.learned for each in batch]) / (usual * len(batch))
            return self._loss(batch, shares, self._x)

        def upper() -> Loss:
            places = next(aimed)
            batch = [target.examples[place] for place in places]
            return self._loss(batch, weights[places] * len(weights) / len(places))

        module = self._model.module
        return Problem(module, [self._x], lower, upper, module.width, state={"rows": [own, aimed]})

    def values(
        self,
        trainer: Trainer,
        examples: list[Example],
        target: Target,
        samples: Sequence[list[Example]],
    ) -> Values:
        """For each source's sample, how fast the target's loss falls with more of its tokens."""
        problem = self.problem(examples, target)
        state = trainer.find_auxiliary(problem, self._spec, partial(self._one_pass, target))
        trial = [each.tokens for each in examples[:TRIAL_ROWS]]
        slopes_of = RowSlopes(self._spec, self._model.rows, state, self._x, trial)
        flat = [each for own in samples for each in own]
        parts = micro_batches(len(flat), _ROWS_AT_ONCE)
        slopes = torch.cat([slopes_of([each.tokens for each in flat[part]])[1] for part in parts])
        trainer.warn(*slopes_of.warnings())
        sources = np.repeat(np.arange(len(samples)), list(map(len, samples)))
        learned, lengths = np.array([(each.learned, each.length) for each in flat]).T
        total = partial(np.bincount, sources, minlength=len(samples))
        return np.asarray(total(slopes.cpu().numpy() * learned) / total(lengths).clip(min=1))

    def _one_pass(self, target: Target) -> Iterator[Loss]:
        parts, weights = (
            micro_batches(len(target.examples), self._spec.batch_size),
            target.example_weights,
        )
        return (self._loss(target.examples[part], weights[part] * len(parts)) for part in parts)

    def _loss(self, batch: Sequence[Example], shares: Values, x: Tensor | None = None) -> Loss:
        own = torch.tensor(shares, dtype=self._x.dtype, device=self._device)
        weights = (lambda: own) if x is None else (lambda: x[: len(own)] * own)
        return self._model.rows.loss([each.tokens for each in batch], weights, self._spec)
