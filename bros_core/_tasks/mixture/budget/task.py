"""The job: read the sources, search in rounds, check by retraining, and hand over."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import Any, ClassVar

import numpy as np
import torch

from bros_core._data import TextData, listed
from bros_core._errors import SpecError
from bros_core._recursion import Problem, fixed_model_steps, stream_seed
from bros_core._spec import SOLVERS, Job
from bros_core._tasks.mixture.budget import search
from bros_core._tasks.mixture.budget.check import SEARCH, TITLES, Comparison
from bros_core._tasks.mixture.budget.copies import compared_bytes
from bros_core._tasks.mixture.budget.corpus import blocks_of, read_corpus, usual_length
from bros_core._tasks.mixture.budget.epochs import Epochs, Values
from bros_core._tasks.mixture.budget.mixmin import mixmin
from bros_core._tasks.mixture.budget.model import Example, ProxyModel, content_of
from bros_core._tasks.mixture.budget.outcome import Findings, outcome_of
from bros_core._tasks.mixture.budget.pools import Pools
from bros_core._tasks.mixture.budget.proxy import Proxy
from bros_core._tasks.mixture.budget.targets import Target, Targets
from bros_core._tasks.mixture.definition import Mixture, check_budget
from bros_core._training import Metrics, Outcome, Trainer, change_warnings, loss_warnings

# By device, the arithmetic of one training of the proxy, and the bounds on its tokens.
_AFFORDABLE = {"cpu": (2e12, 2**15, 2**21), "cuda": (2e15, 2**20, 2**24)}
_LEAST_TARGET_TOKENS, _LEAST_SAMPLE_TOKENS = 6000, 256
_START_EPOCHS, _START_EVENLY = 8, 0.05
_MANY_EPOCHS = 4
# A training with the passes over the target and the sources' samples that follow it, in trainings.
_ROUND_TRAININGS, _CHECK_TRAININGS = 1.7, 1.1


class _Ledger:
    """All that finished trainings leave behind."""

    SAVED: ClassVar = {name: name for name in ("values", "losses", "checked", "tested")}

    def __init__(self) -> None:
        self.values: list[Values] = []
        self.losses: list[float] = []
        self.checked: list[Values] = []
        self.tested: list[Values] = []


class BudgetedMixture:
    def __init__(self, spec: Job, mixture: Mixture, data: TextData, device: torch.device) -> None:
        assert mixture.tokens
        self._spec, self._mixture, self._data, self._budget = spec, mixture, data, mixture.tokens
        self._model = ProxyModel(spec, mixture.row_length, data, device)
        self._proxy = Proxy(spec, self._model, device)
        self._rounds = mixture.rounds * SOLVERS[spec.solver].bilevel
        self._checks = mixture.check_seeds * len(TITLES)
        operations, least, most = _AFFORDABLE[device.type]
        weights = sum(each.numel() for each in self._model.module.parameters())
        affordable = int(np.clip(operations / (6 * weights), least, most))
        self._tokens = torch.tensor(min(self._budget, mixture.proxy_tokens or affordable))
        """The proxy's. A job that resumes on another device keeps them."""
        self._length = usual_length(data.rows["train"], self._model) if data.rows else 1
        self._ledger = _Ledger()

    @property
    def total_steps(self) -> int:
        further = self._rounds * fixed_model_steps(self._spec)
        trainings = (self._rounds + self._checks) * (self._steps + 1)
        return 1 + len(blocks_of(self._data.rows["train"])) + trainings + further

    @property
    def problem(self) -> Problem:
        """On made-up windows, for an estimate of the memory."""
        examples = self._made_up_batch()
        return self._proxy.problem(examples, Target.of({"": 1}, [examples]))

    def rehearse(self, trainer: Trainer, repeated: Callable[[float], Any]) -> None:
        """One round on made-up windows, for an estimate of the time."""
        batch, steps = self._made_up_batch(), ceil(int(self._tokens) / self._batch_tokens)
        with repeated(_ROUND_TRAININGS * self._rounds + _CHECK_TRAININGS * self._checks):
            self._proxy.train(trainer, batch * steps, steps, self._spec.seed)
        if self._rounds:
            with repeated(self._rounds):
                self._proxy.values(trainer, batch, Target.of({"": 1}, [batch]), [batch])

    @property
    def _batch_tokens(self) -> int:
        return self._spec.batch_size * self._model.window

    def _made_up_batch(self) -> list[Example]:
        return list(self._model.windows(np.ones(self._batch_tokens + 1, np.int32)))

    @property
    def _steps(self) -> int:
        """Of one training. Every mixture takes as many, in batches of as many tokens."""
        return ceil(int(self._tokens) / (self._spec.batch_size * self._length))

    def run(self, trainer: Trainer) -> Outcome:
        trainer.work(1, lambda _: None, {"proxy_tokens": self._tokens})
        trainer.total_steps = self.total_steps
        self._prepare(trainer)
        ledger, rounds = self._ledger, self._rounds

        def do(number: int) -> Metrics:
            if number < rounds:
                return self._search(trainer)
            return self._check(trainer, *divmod(number - rounds, len(TITLES)))

        trainer.rounds(rounds + self._checks, do, {"ledger": ledger})
        tried = self._tried()
        checked = Comparison(ledger.checked, self._checked) if ledger.checked else None
        tested = Comparison(ledger.tested, self._tested) if self._tested and checked else None
        worth = search.standardized(ledger.values[-1], tried[-2]) if ledger.values else None
        shares = self._compared()[checked.best if checked else SEARCH]
        trainer.warn(*self._doubts(shares), *checked.warnings() if checked else ())
        findings = Findings(
            self._corpus,
            self._epochs,
            int(self._tokens),
            shares,
            tried[-1],
            worth,
            ledger.losses,
            checked,
            tested,
        )
        return outcome_of(self._spec, self._mixture, self._data, findings, trainer)

    def _prepare(self, trainer: Trainer) -> None:
        data, model, tokens, seed = self._data, self._model, int(self._tokens), self._spec.seed
        targets = Targets(data, self._mixture, model, max(_LEAST_TARGET_TOKENS, tokens // 4), seed)
        aimed = [compared_bytes(content_of(line)) for line in targets.contents()]
        self._corpus = corpus = read_corpus(data, model, aimed, partial(trainer.advance, 1))
        self._epochs = epochs = Epochs(
            corpus.rows.domains, corpus.firsts, corpus.lengths, self._budget
        )
        if limit := self._mixture.max_epochs:
            check_budget(self._budget, self._budget / epochs.least, limit)
        self._allowed = partial(epochs.within, limit=limit)
        self._target, self._checked = targets.divided(corpus)
        self._tested = targets.tested()
        self._pools = pools = Pools(corpus, model, targets.held_out, tokens / self._budget, seed)
        sources, each = range(len(corpus.names)), tokens / len(corpus.names)
        seen = (pools.sample(s, max(_LEAST_SAMPLE_TOKENS, 4 * each), seed) for s in sources)
        start_limit = min(limit or np.inf, max(_START_EPOCHS, 2 * epochs.least))
        within = partial(epochs.within, limit=start_limit)
        self._mixmin = mixmin(seen, len(sources), self._target, model.vocabulary, within)
        self._start = within((1 - _START_EVENLY) * self._mixmin + _START_EVENLY / len(sources))
        self._untrained = self._loss() if self._rounds else None
        trainer.warn(*model.warnings, *targets.warnings)
        whose = "the sources'" if len(corpus.changes) == len(corpus.lengths) else "a sample of"
        # A window of running text is no row.
        aims = self._target.examples + self._checked.examples
        own = [each.changes for each in aims if each.learned < each.length]
        field = "model.sequence_length" if model.is_pretrained else "mixture.row_length"
        for text in (
            *change_warnings(corpus.changes, whose),
            *change_warnings(own, "the target's"),
        ):
            trainer.warn(text.replace("model.sequence_length", field))

    def _tried(self) -> list[Values]:
        """Each finished round's shares, and the next ones."""
        tried = [self._start]
        for count in range(1, len(self._ledger.values) + 1):
            tried.append(search.next_shares(tried, self._ledger.values[:count], self._allowed))
        return tried

    def _compared(self) -> dict[str, Values]:
        sizes = self._corpus.sizes
        simple = map(self._allowed, (np.ones(len(sizes)), sizes))
        return dict(zip(TITLES, (self._tried()[-1], *simple, self._mixmin), strict=True))

    def _valued(self, seed: int) -> list[list[Example]]:
        count = len(self._corpus.names)
        tokens = max(_LEAST_SAMPLE_TOKENS, int(self._tokens) / count / 2)
        return [self._pools.sample(source, tokens, seed + 1) for source in range(count)]

    def _train(self, trainer: Trainer, shares: Values, seed: int) -> list[Example]:
        examples = self._pools.examples(shares * int(self._tokens), seed)
        if not examples:
            raise SpecError("mixture.tokens", "the proxy has no room for a whole row. Raise it")
        self._proxy.train(trainer, examples, self._steps, seed)
        return examples

    def _search(self, trainer: Trainer) -> Metrics:
        """Each round has a seed of its own, so that the steps average its noise away."""
        ledger = self._ledger
        seed = stream_seed(self._spec.seed, "train", len(ledger.values))
        examples = self._train(trainer, self._tried()[-1], seed)
        metrics = {"validation_loss": (loss := self._loss())}
        trainer.warn(
            *loss_warnings([metrics], self._untrained, None, "the proxy", "stepsizes.lower")
        )
        values = self._proxy.values(trainer, examples, self._target, self._valued(seed))
        ledger.values.append(values)
        ledger.losses.append(loss)
        shares = zip(self._corpus.names, self._tried()[-1].tolist(), strict=True)
        return metrics | {f"weight/{name}": share for name, share in shares}

    def _check(self, trainer: Trainer, number: int, place: int) -> Metrics:
        seed, name = stream_seed(self._spec.seed, "folds", number), list(TITLES)[place]
        self._train(trainer, self._compared()[name], seed)
        self._ledger.checked.append(losses := self._proxy.losses(self._checked.examples))
        if self._tested:
            self._ledger.tested.append(self._proxy.losses(self._tested.examples))
        return {f"seed_check_loss/{name}": float(losses @ self._checked.example_weights)}

    def _loss(self) -> float:
        return float(self._proxy.losses(self._target.examples) @ self._target.example_weights)

    def _doubts(self, shares: Values) -> list[str]:
        names, epochs, doubts = self._corpus.names, self._epochs.of(shares), []
        if small := [names[s] for s in self._pools.too_small if epochs[s] > _MANY_EPOCHS]:
            doubts.append(
                f"{listed(small)} cannot be shrunk as far as the budget was, so the proxy repeats "
                "it less than your run will. Raise mixture.proxy_tokens, or set max_epochs."
            )
        if not self._mixture.check_seeds:
            doubts.append("The mixture was not checked by retraining, as mixture.check_seeds is 0.")
        return doubts
