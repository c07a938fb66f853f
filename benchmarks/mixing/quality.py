"""The search's own answer beside the baselines, by the judge's loss on the test rows."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.figures import record
from benchmarks.harness import spread
from benchmarks.mixing.baselines import by_mixmin, by_regmix, by_size
from benchmarks.mixing.runs import Runs

OURS, EQUAL, SIZE, MIXMIN, REGMIX, WITHOUT_Z = (
    "`bros mix`",
    "Equal",
    "By size",
    "MixMin",
    "RegMix",
    "Without Z",
)
_LIMITS, _MORE_TOKENS = (4, 16, 64), (1.5, 2.5)

Losses = list[np.ndarray]
"""For each seed, each test row's summed loss and tokens."""


def _means(losses: Losses) -> list[float]:
    return [float(sums.sum() / counts.sum()) for sums, counts in losses]


def lead(ours: Losses, theirs: Losses) -> tuple[float, float]:
    """And half of its 95% interval, paired over seeds and test rows."""
    counts, gaps = ours[0][1], np.array(theirs)[:, 0] - np.array(ours)[:, 0]
    by_seed = gaps.sum(1) / counts.sum()
    of_rows = (((gaps.mean(0) - by_seed.mean() * counts) / counts.sum()) ** 2).sum()
    of_seeds = by_seed.var(ddof=1) / len(gaps)
    freedom = (of_rows + of_seeds) ** 2 / (of_rows**2 / len(counts) + of_seeds**2 / (len(gaps) - 1))
    return by_seed.mean(), stats.t.ppf(0.975, freedom) * (of_rows + of_seeds) ** 0.5


def _judged(runs: Runs, shares: Sequence[Any]) -> Losses:
    """The judge's seeds are none of the search's."""
    return [runs.losses(own, 100 + seed) for seed, own in enumerate(shares, 1)]


def _best_mixmin(runs: Runs, searched: Runs, count: int) -> Losses:
    """Its limit is chosen by the test loss itself, which favours it."""
    found: list[list[float]] = []
    for shares in (by_mixmin(searched, limit) for limit in _LIMITS):
        # A limit that does not bind gives the same mixture again.
        found += [shares] * all(np.abs(np.subtract(shares, own)).sum() > 0.02 for own in found)
    return min((_judged(runs, [own] * count) for own in found), key=lambda own: fmean(_means(own)))


def _report(title: str, losses: dict[str, Losses]) -> dict[str, tuple[float, float]]:
    leads = {name: lead(losses[OURS], own) for name, own in losses.items() if name != OURS}
    cells = [
        spread(_means(own), ".3f") if n == OURS else f"{fmean(_means(own)):.3f}"
        for n, own in losses.items()
    ]
    record("mixing/losses", ["Case", *losses], [[title, *cells]])
    record(
        "mixing/leads",
        ["Lead over", *leads],
        [[title, *(f"{m:+.3f} ± {n:.3f}" for m, n in leads.values())]],
    )
    return leads


def compare(runs: Runs) -> dict[str, bool]:
    case, is_small = runs.case, "source" not in runs.case.model
    seeds = (1, 2, 3) if is_small else (1, 2)
    tables = [runs.search(seed) for seed in seeds]
    losses = {OURS: _judged(runs, [table["search_weight"] for table in tables])}
    for name, shares in ((EQUAL, np.ones(len(case.sources))), (SIZE, by_size(runs))):
        losses[name] = _judged(runs, [shares] * len(seeds))
    losses[MIXMIN] = _best_mixmin(runs, runs, len(seeds))
    if is_small:
        losses[REGMIX] = _judged(runs, [by_regmix(runs)] * len(seeds))
        losses[WITHOUT_Z] = _judged(runs, [runs.search(s, steps=1)["search_weight"] for s in seeds])
        more = _equal_tokens(runs, _means(losses[OURS])[0])
        record("mixing/leads", ["Lead over", "Equal shares need"], [[case.title, more]])
    leads = _report(case.title, losses)
    targets = {
        f"{case.title}: ahead of {name} by {mean:.3f}": mean > 0
        for name, (mean, _) in leads.items()
        if name != WITHOUT_Z
    }
    return targets | ({} if is_small else _spoiled(tables))


def _equal_tokens(runs: Runs, ours: float) -> str:
    """How many times the budget they need to reach our loss, on the first seed."""
    times, equal = (1, *_MORE_TOKENS), np.ones(len(runs.sources))
    losses = [runs.loss(equal, 101, times=each) for each in times]
    if losses[0] <= ours or min(losses) > ours:
        return "no more" if losses[0] <= ours else f"over {times[-1]}×"
    reached = next(place for place, loss in enumerate(losses) if loss <= ours)
    pair = [reached, reached - 1]
    return f"{np.exp(np.interp(ours, np.take(losses, pair), np.log(np.take(times, pair)))):.1f}×"


def _spoiled(tables: Sequence[dict[str, Any]]) -> dict[str, bool]:
    names = ("good", "shuffled", "repeated")
    shares = {n: [t["search_weight"][t["domain"].index(n)] for t in tables] for n in names}
    cells = (spread(own, ".3f") for own in shares.values())
    record(
        "mixing/spoiled",
        ["Source", "Good", "Shuffled answers", "Five rows, repeated"],
        [["Share", *cells]],
    )
    return {
        f"{name}: under a third of the good source's share": all(
            3 * own < good for own, good in zip(shares[name], shares["good"], strict=True)
        )
        for name in names[1:]
    }


def transfer(runs: Runs, larger: Runs) -> dict[str, bool]:
    """Searched on a quarter of `larger`'s budget, and with a quarter of its parameters."""
    searched, seeds = runs.with_budget(larger.case.budget), (1, 2, 3)
    quarter = {"proxy_tokens": larger.case.budget // 4}
    shares = [searched.search(seed, mixture=quarter)["search_weight"] for seed in seeds]
    losses = {OURS: _judged(larger, shares)}
    losses[EQUAL] = _judged(larger, [np.ones(len(runs.sources))] * len(seeds))
    losses[MIXMIN] = _best_mixmin(larger, searched, len(seeds))
    leads = _report(f"{runs.case.title}, 4× the model", losses)
    return {f"transfer: ahead of {n} by {mean:.3f}": mean > 0 for n, (mean, _) in leads.items()}
