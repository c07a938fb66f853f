"""The other ways to choose a mixture. Each sees the whole target, and no test row."""

from functools import partial

import numpy as np
import torch
from sklearn.ensemble import GradientBoostingRegressor

from benchmarks.mixing.runs import Runs
from bros_core import JobSpec
from bros_core._tasks.mixture.budget.mixmin import mixmin
from bros_core._tasks.mixture.budget.targets import Target
from bros_core._training import PeakMemory, Trainer, build_task

_REGMIX_RUNS, _IMAGINED, _BEST = 64, 100_000, 100


def by_size(runs: Runs) -> list[int]:
    return list(map(runs.judge.size, runs.sources))


def by_mixmin(runs: Runs, limit: float) -> list[float]:
    """On the whole of every source. Its limit on epochs counts copies, as ours does."""

    def solve() -> list[float]:
        device = torch.device("cpu")
        task = build_task(JobSpec(**runs.spec(0, {"solver": "none"})), runs.case.dataset(), device)
        task._prepare(Trainer(PeakMemory(device), 0, None))
        target = Target.of({"": 1}, [task._target.examples + task._checked.examples])
        sizes, within = task._corpus.sizes, partial(task._epochs.within, limit=limit)
        sources = (task._pools.of_source(number, size, 0) for number, size in enumerate(sizes))
        return mixmin(sources, len(sizes), target, task._model.vocabulary, within).tolist()

    return runs.kept(solve, "mixmin", limit)


def by_regmix(runs: Runs) -> list[float]:
    """Liu and others: boosted trees predict the loss of random mixtures, and the best are averaged.

    Its runs here have the full model and budget. Half are drawn around the sources' sizes, as in
    the paper, and half around equal shares, without which a scarce source would seldom be tried.
    """
    rng, sizes = np.random.default_rng(0), np.array(by_size(runs))

    def drawn(count: int) -> np.ndarray:
        centres = np.where(np.arange(count)[:, None] % 2, sizes / sizes.sum(), 1 / len(sizes))
        shares = rng.gamma(centres * rng.uniform(0.5, 10, (count, 1))) + 1e-12
        return shares / shares.sum(1, keepdims=True)

    tried = drawn(_REGMIX_RUNS)
    losses = [runs.loss(shares, 0, on_test=False) for shares in tried]
    trees = GradientBoostingRegressor(
        n_estimators=300, learning_rate=0.03, subsample=0.7, random_state=0
    )
    # A few mixtures are far worse than the rest, and would take all of the fit.
    trees.fit(tried, np.minimum(losses, np.quantile(losses, 0.8)))
    imagined = drawn(_IMAGINED)
    return imagined[trees.predict(imagined).argsort()[:_BEST]].mean(0).tolist()
