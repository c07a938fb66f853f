"""Choose the rows of a pool that do most for a target.

g is the mean loss on the pool, and f that on the target. The model is warmed up on the pool,
Z is found there, and every row is then scored in forward passes. No row has a weight of
its own, since that would move only once in each pass over the pool.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import RowsData, Sample
from bros_core._engine import Loss
from bros_core._recursion import BilevelState, Problem, fixed_model_steps, stream_rng
from bros_core._spec import SOLVERS, Job, section_of
from bros_core._tasks.selection.definition import Selection
from bros_core._tasks.selection.offload import OffloadedWeights
from bros_core._tasks.selection.outputs import selection_files, selection_table
from bros_core._tasks.selection.passes import score_pool, scoring_steps
from bros_core._tasks.selection.pool import PoolFacts, scan_pool, split_target
from bros_core._tasks.selection.ranking import Ranking
from bros_core._tasks.selection.scores import Scorer
from bros_core._tasks.shared.sampling import ShuffledBatches
from bros_core._tasks.shared.text.plain import plain_options
from bros_core._tasks.shared.text.rows import Rows, batch_losses, one_pass, samples
from bros_core._tasks.shared.text.slopes import TRIAL_ROWS, RowSlopes
from bros_core._training import (
    Metrics,
    Outcome,
    Trainer,
    build_model,
    change_warnings,
    count_cut,
    loss_warnings,
)

_STEPSIZE = "selection.stepsize"
_TARGET_PASSES = 4
_MOST_TESTED = 256
_COMPARED = ("random", "similarity", "target_loss", "without_z", "blend")


class DataSelection:
    def __init__(self, spec: Job, data: RowsData, device: torch.device) -> None:
        selection = section_of(spec, Selection)
        assert selection is not None and data.validation is not None
        self._spec, self._selection, self._data, self._device = spec, selection, data, device
        self._target = split_target(data.validation, stream_rng(spec.seed, "split"))
        self._model = self._build()
        self._x = torch.ones(spec.batch_size, device=device, requires_grad=True)
        pool, reference = len(data.train), len(self._target.reference)
        lower, pool_rows = self._losses(partial(samples, data.train), pool, 0, self._x)
        upper, target_rows = self._losses(self._reference, reference, 1)
        state = {"rows": [pool_rows, target_rows]}
        self.problem = Problem(self._model, [self._x], lower, upper, state=state)

        self._has_z = SOLVERS[spec.solver].bilevel
        self._whitens = spec.optimizer.auxiliary == "whitened"
        z_steps = fixed_model_steps(spec) if self._whitens else spec.steps
        passes = ceil(_TARGET_PASSES * reference / spec.batch_size)
        self._target_steps = min(selection.warmup_steps, passes)
        self._compared = list(dict.fromkeys([*_COMPARED, selection.method]))
        self.total_steps = (
            (selection.warmup_steps + self._target_steps + self._has_z * z_steps)
            + scoring_steps(pool)
            + len(self._compared) * selection.compare_steps
        )

    def run(self, trainer: Trainer) -> Outcome:
        spec, selection, pool = self._spec, self._selection, self._data.train
        facts = scan_pool(pool, self._data.id_field)
        count = selection.rows_of(len(pool))
        trainer.warn(*self._overlaps(facts), *self._model.warnings)
        own = (
            self._model.tokens(row).changes for row in self._target.reference + self._target.held
        )
        trainer.warn(*change_warnings(list(own), "the target's"))
        metrics, measured = self._measure(trainer)
        ranking = Ranking(measured, self._has_z, stream_rng(spec.seed, "noise"))
        chosen = ranking.best(selection.method, count, facts)
        trainer.warn(*ranking.warnings(selection.method, chosen))
        if len(chosen) < count:
            trainer.warn(f"The pool has only {len(chosen):,} different rows, so fewer are chosen.")
        metrics |= ranking.metrics | {
            "selected_rows": len(chosen),
            "repeated_rows": int((facts.original != np.arange(len(pool))).sum()),
            "cut_rows": count_cut(measured[0][:, -1]),
        }
        files = selection_files(pool, ranking.scores[selection.method], chosen)
        if selection.compare_steps:
            choices = {name: ranking.best(name, count, facts) for name in self._compared}
            metrics |= self._compare(trainer, choices)
            files["model"] = self._model.export()
        table = selection_table(pool, ranking, selection.method, chosen, facts)
        return Outcome(metrics, table, files)

    def _measure(self, trainer: Trainer) -> tuple[Metrics, list[NDArray[np.float64]]]:
        """The run's metrics, and the measures of the pool, the held rows and the corrupted ones."""
        spec, target, pool = self._spec, self._target, self._data.train
        encoder = build_model(
            self._selection.encoder, (), 0, spec.seed, self._device, version=spec.version
        )
        self._tune(
            trainer, "warmup", partial(samples, pool), len(pool), self._selection.warmup_steps
        )
        scorer = Scorer(spec, self._model, encoder, target.reference)
        with closing(
            OffloadedWeights([y for y in self._model.parameters() if y.requires_grad])
        ) as offloaded:
            trainer.warn(*offloaded.warnings)
            self._tune(
                trainer, "target", self._reference, len(target.reference), self._target_steps
            )
            offloaded.swap()
            metrics = self._find_auxiliary(trainer, scorer)
            measured = score_pool(trainer, scorer, offloaded, pool, target)
        trainer.warn(*scorer.slopes.warnings() if scorer.slopes else ())
        return metrics, measured

    def _find_auxiliary(self, trainer: Trainer, scorer: Scorer) -> Metrics:
        """Find Z, if the solver has one, and hand it to the scorer."""
        spec, target, pool = self._spec, self._target, self._data.train
        held = {"validation_loss": self._mean_loss(target.held)}
        metrics: Metrics = held

        def take(state: BilevelState) -> None:
            trial = samples(pool, range(min(len(pool), TRIAL_ROWS)))
            scorer.slopes = RowSlopes(
                spec, self._model, state, self._x, [*map(self._model.tokens, trial)]
            )

        if self._has_z and self._whitens:
            reference = self._reference, len(target.reference), self._x.detach()
            validation = partial(one_pass, spec, self._model, *reference)
            take(found := trainer.find_auxiliary(self.problem, spec, validation))
            metrics = held | found.metrics()
        elif self._has_z:
            metrics = trainer.train(self.problem, spec, lambda: held, then=take)[-1]
        if scorer.slopes:
            metrics["slope_error"] = scorer.slopes.error
        return metrics

    def _compare(self, trainer: Trainer, choices: dict[str, NDArray[np.int64]]) -> Metrics:
        """Tune the model afresh on each choice. It is left as the job's own method made it."""
        data, own = self._data, self._selection.method
        if not data.test:
            trainer.warn(
                "There is no test set, so the methods are compared on the held-out target rows. "
                "Those also chose the ensembles' weights, which flatters the ensembles a little."
            )
        tested = self._target.held
        if data.test:
            tested = samples(data.test, range(min(len(data.test), _MOST_TESTED)))
        metrics: Metrics = {}
        for name in sorted(choices, key=lambda name: name == own):
            self._model.to("meta")
            self._model, chosen = self._build(), choices[name]
            if not metrics:
                metrics["test_loss/untuned"] = self._mean_loss(tested)
            rows = partial(
                lambda chosen, batch: samples(data.train, chosen[batch]), np.sort(chosen)
            )
            self._tune(trainer, name, rows, len(chosen), self._selection.compare_steps)
            metrics[f"test_loss/{name}"] = self._mean_loss(tested)
        tuned, untuned = metrics[f"test_loss/{own}"], metrics["test_loss/untuned"]
        history = [{"validation_loss": tuned}]
        trainer.warn(*loss_warnings(history, untuned, None, "the tuned model", _STEPSIZE))
        return metrics | {"test_loss": tuned}

    def _build(self) -> Any:
        spec, shape = self._spec, (self._spec.model.size("sequence_length"),)
        return build_model(
            spec.model, shape, 0, spec.seed, self._device, spec.storage, spec.version
        )

    def _reference(self, rows: NDArray[np.int64]) -> list[Sample]:
        return [self._target.reference[row] for row in rows]

    def _losses(
        self, rows: Rows, count: int, stream: int, x: Tensor | None = None
    ) -> tuple[Callable[[], Loss], ShuffledBatches]:
        weights = self._x.detach() if x is None else x
        return batch_losses(self._spec, self._model, rows, count, stream, weights)

    def _tune(self, trainer: Trainer, name: str, rows: Rows, count: int, steps: int) -> None:
        loss, batches = self._losses(rows, count, 2)
        options = plain_options(self._spec, steps, self._selection.stepsize, weight_decay=0)
        problem = Problem(self._model, [], loss, loss, state={"rows": batches})
        trainer.train(problem, options, dict, prefix=f"{name}_", stepsize=_STEPSIZE)

    def _mean_loss(self, rows: Sequence[Sample]) -> float:
        losses = self._model.token_losses(list(map(self._model.tokens, rows)), self._spec)
        return float(torch.stack([each.mean() for each in losses]).nanmean())

    def _overlaps(self, facts: PoolFacts) -> list[str]:
        warnings = []
        for name, lines in (("target", self._data.validation), ("test", self._data.test)):
            own = scan_pool(lines, "").fingerprints if lines else np.empty(0, np.int64)
            if shared := int(np.isin(own, facts.fingerprints).sum()):
                warnings.append(
                    f"{shared:,} of the {len(own):,} {name} rows are in the pool too. They will "
                    "rank high, and flatter every figure. Remove them from one or the other."
                )
        return warnings
