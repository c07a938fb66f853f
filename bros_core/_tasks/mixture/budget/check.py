"""Comparing mixtures by retraining, with the noise of seeds and of the target's rows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from bros_core._tasks.mixture.budget.epochs import Values
from bros_core._tasks.mixture.budget.targets import Target

SEARCH = "search"
TITLES = {
    SEARCH: "the search",
    "equal": "equal shares",
    "size": "shares by size",
    "mixmin": "MixMin",
}


class Lead(NamedTuple):
    """By how much the search's loss is the lower."""

    mean: float
    noise: float
    """Half of its 95% interval."""


class Comparison:
    def __init__(self, losses: Sequence[Values], target: Target) -> None:
        """`losses` are of each example, by seed and then by mixture."""
        self._each = np.reshape(losses, (-1, len(TITLES), len(target.examples)))
        self._target, self._weights = target, target.example_weights
        self.seeds = len(self._each)
        self.losses = dict(zip(TITLES, (self._each @ self._weights).mean(0).tolist(), strict=True))
        self.leads = {name: self._lead(place) for place, name in enumerate(TITLES) if place}
        self.best = min(self.losses, key=self.losses.__getitem__)

    def part_losses(self, name: str) -> dict[str, float]:
        own = self._target.part_losses(self._each[:, list(TITLES).index(name)].mean(0))
        return dict(zip(self._target.names, own.tolist(), strict=True))

    def warnings(self) -> Iterator[str]:
        if self.best != SEARCH:
            lead = self.leads[self.best]
            yield (
                f"The search's mixture did worse than {TITLES[self.best]}, by {-lead.mean:.4f} ± "
                f"{lead.noise:.4f} nats a token. The result has {TITLES[self.best]} in its place."
            )
        elif close := [name for name, lead in self.leads.items() if not lead.mean > lead.noise]:
            names = " or ".join(TITLES[name] for name in close)
            yield (
                f"The search's mixture had the lowest loss, but is not ahead of {names} by more "
                "than the noise. More mixture.check_seeds or target rows would tell them apart."
            )
        if self.seeds == 1:
            yield "With one seed, the check's noise counts only that of the target's rows."

    def _lead(self, place: int) -> Lead:
        gaps = (self._each[:, place] - self._each[:, 0]).mean(0)
        parts, rows = self._target.parts, len(gaps)
        spread = self._weights * (gaps - self._target.part_losses(gaps)[parts])
        row_freedom = max(1, rows - len(self._target.names))
        of_rows = float(spread @ spread) * rows / row_freedom
        # A few seeds say little of one pair, so all the mixtures share one variance.
        totals = self._each @ self._weights
        left = totals - totals.mean(0) - totals.mean(1, keepdims=True) + totals.mean()
        freedom = max(1, (self.seeds - 1) * (len(TITLES) - 1))
        of_seeds = 2 * float((left**2).sum()) / freedom / self.seeds
        variance = of_rows + of_seeds
        welch = variance**2 / (of_rows**2 / row_freedom + of_seeds**2 / freedom) if variance else 1
        return Lead(float(gaps @ self._weights), float(stats.t.ppf(0.975, welch) * variance**0.5))
