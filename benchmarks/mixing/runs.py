"""The searches and the judge's trainings, each kept in a folder so that none is done twice."""

import json
import logging
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

import bros_core
from benchmarks.mixing.cases import Case
from benchmarks.mixing.judge import Judge, Row
from bros_core._fields import merged

# The best on the development cases, and in `benchmarks.adamw`. A wider model takes less.
_STEPSIZE, _WIDTH, _TUNING_STEPSIZE = 5e-3, 64, 2.5e-4
logging.getLogger("bros_core").addHandler(logging.NullHandler())


class Runs:
    def __init__(self, case: Case, work: Path) -> None:
        self.case, self._work, self.sources = case, work, list(case.sources.values())
        width = case.model.get("width")
        self.judge = Judge(case.model, _STEPSIZE * _WIDTH / width if width else _TUNING_STEPSIZE)

    def with_budget(self, budget: int, **sizes: int) -> "Runs":
        return Runs(self.case._replace(budget=budget, model=self.case.model | sizes), self._work)

    def kept(self, compute: Callable[[], Any], *key: object) -> Any:
        name = repr([self.case.title, self.case.model, self.case.budget, *key])
        if not (path := self._work / sha256(name.encode()).hexdigest()[:16]).exists():
            path.write_text(json.dumps(compute()))
        return json.loads(path.read_text())

    def spec(self, seed: int, changes: dict[str, Any]) -> dict[str, Any]:
        own = {"task": "data_mixture", "dataset": {"id": "own"}, "model": self.case.model}
        mixture = {"tokens": self.case.budget, "check_seeds": 0}
        return merged(own, {"seed": seed, "mixture": mixture}, changes)

    def search(self, seed: int, **changes: Any) -> dict[str, Any]:
        """With no check, so that the answer is the search's own."""

        def run() -> dict[str, Any]:
            result = bros_core.run(self.spec(seed, changes), self.case.dataset())
            return result.hyperparameters | {"seconds": result.seconds}

        return self.kept(run, "search", seed, changes)

    def losses(
        self, shares: Any, seed: int, *, times: float = 1, on_test: bool = True
    ) -> np.ndarray:
        """Each row's summed loss and tokens, after training on `times` the budget."""
        tokens = np.round(np.array(shares) / np.sum(shares) * self.case.budget * times).tolist()
        rows: list[Row] = self.case.test if on_test else self.case.target

        def train() -> Any:
            return self.judge.losses(self.sources, tokens, rows, seed).tolist()

        return np.array(self.kept(train, tokens, seed, on_test))

    def loss(self, shares: Any, seed: int, **options: Any) -> float:
        sums, counts = self.losses(shares, seed, **options)
        return float(sums.sum() / counts.sum())
