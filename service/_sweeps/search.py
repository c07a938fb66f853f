"""Optuna's choices. A study is built from the stored trials each time, so none has to survive."""

from collections.abc import Sequence
from typing import Any

import optuna
from optuna import distributions
from optuna.trial import FrozenTrial, TrialState, create_trial

from service._records import Parameters, StoredTrial
from service._sweeps.spec import SweepSpec

optuna.logging.set_verbosity(optuna.logging.WARNING)

_RANDOM_TRIALS = 6
# A curve's steps are percentages of the run. Early on, a large step size only looks poor.
_PRUNER = optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=30)
_DRAWS = 200


class Search:
    def __init__(self, spec: SweepSpec, trials: Sequence[StoredTrial]) -> None:
        self._spec, self._trials = spec, trials
        self._space = _distributions(spec)
        self._study = optuna.create_study(direction="minimize")
        self._study.add_trials([self._frozen(trial) for trial in trials])

    def suggest(self) -> Parameters:
        """Not what has been tried, if that can be helped: one seed gives one result."""
        seed = (self._spec.seed * 1009 + len(self._trials)) % 2**32
        tried = [trial.parameters for trial in self._trials]
        samplers = optuna.samplers
        self._study.sampler = samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed)
        for draw in range(_DRAWS):
            if (parameters := self._study.ask(self._space).params) not in tried:
                break
            self._study.sampler = samplers.RandomSampler((seed + draw) % 2**32)
        return parameters

    def is_poor(self, curve: dict[int, float]) -> bool:
        trial = create_trial(state=TrialState.RUNNING, intermediate_values=curve)
        return _PRUNER.prune(self._study, trial)

    def _frozen(self, trial: StoredTrial) -> FrozenTrial:
        # A trial that diverged counts as stopped at once, so that the search avoids its like.
        states = {"succeeded": TrialState.COMPLETE, "running": TrialState.RUNNING}
        return create_trial(
            state=states.get(trial.state, TrialState.PRUNED),
            value=trial.validation_loss if trial.state == "succeeded" else None,
            params=trial.parameters,
            distributions=self._space,
            intermediate_values={} if trial.state == "failed" else trial.curve,
        )


def _distributions(spec: SweepSpec) -> dict[str, distributions.BaseDistribution]:
    filled = spec.trial_spec(next(spec.combinations())).model_dump()
    space: dict[str, distributions.BaseDistribution] = {}
    for path, given in spec.parameters.items():
        value: Any = filled
        for name in path.split("."):
            value = value[name]
        if isinstance(given, list):
            space[path] = distributions.CategoricalDistribution(given)
        elif isinstance(value, int):
            space[path] = distributions.IntDistribution(int(given.low), int(given.high), given.log)
        else:
            space[path] = distributions.FloatDistribution(given.low, given.high, log=given.log)
    return space
