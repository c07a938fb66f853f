"""Learn how to mix text domains, with a proxy model.

g is Σ weight_d·loss_d on batches stratified by domain, and f is the mean loss over the target
domains. The weights are softmax(x), smoothed and floored. A solver with a rule of its own puts
that in the place of x and f.
"""

from collections import Counter
from functools import partial
from pkgutil import resolve_name
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bros_core._data import TextData
from bros_core._engine import Loss
from bros_core._recursion import Problem, stream_rng
from bros_core._spec import ADAPTIVE, SOLVERS, Job, ModelSpec, section_of
from bros_core._tasks.mixture.definition import Mixture
from bros_core._tasks.mixture.export import write_mixture
from bros_core._tasks.shared.text.corpus import RoundRobin, random_windows
from bros_core._tasks.shared.text.language import LanguageModel
from bros_core._tasks.shared.text.plain import plain_options
from bros_core._training import Metrics, Outcome, Table, Trainer

# Tokens of each domain that an evaluation reads.
_VALIDATION_TOKENS, _TEST_TOKENS = 2**13, 2**16
_COLLAPSED, _STILL_MOVING = 0.9, 0.1


class DataMixture:
    def __init__(self, spec: Job, data: TextData, device: torch.device) -> None:
        self._spec, self._device, self._data = spec, device, data
        self._mixture = section_of(spec, Mixture) or Mixture()
        self._proxy = LanguageModel(spec, spec.model, data, device)
        self._text = self._proxy.text
        self._domains = list(data.domains)
        self._targets = list(dict.fromkeys(self._mixture.target or self._text.validation))
        self._logits = torch.zeros(len(self._domains), device=device, requires_grad=True)
        self._train_domains = RoundRobin(len(self._domains), spec.batch_size, spec.lower_steps)
        self._target_domains = RoundRobin(len(self._targets), spec.batch_size)
        self._train_rng = stream_rng(spec.seed, "train")
        self._validation_rng = stream_rng(spec.seed, "validation")
        model = self._proxy.model
        self._state: dict[str, object] = {
            "domains": [self._train_domains, self._target_domains],
            "windows": [self._train_rng, self._validation_rng],
        }
        losses = self._lower_loss, self._upper_loss
        self.problem = Problem(
            model,
            [self._logits],
            *losses,
            model.width,
            state=self._state,
            uniform_loss=self._proxy.uniform_loss,
        )
        if spec.version > 1 and spec.optimizer.lower in ADAPTIVE and spec.model.preset != "paper":
            self.problem = self.problem._replace(width_scale=model.width_scale)
        self._ruled: tuple[Any, LanguageModel] | None = None
        """The weights of a solver's own rule, and the reference model."""
        rule = SOLVERS[spec.solver].rule
        plan: tuple[int, Any] = resolve_name(rule)(spec) if rule else (0, None)
        self._reference_steps, self._rule = plan
        main_steps = (2 + self._mixture.proportional) * self._mixture.main_steps
        self.total_steps = self._reference_steps + spec.steps + main_steps

    def weights(self) -> Tensor:
        count, smoothing, floor = len(self._domains), self._mixture.smoothing, self._mixture.floor
        smoothed = (1 - smoothing) * self._logits.softmax(0) + smoothing / count
        return floor + (1 - count * floor) * (self._ruled[0].average if self._ruled else smoothed)

    def run(self, trainer: Trainer) -> Outcome:
        uniform = np.full(len(self._domains), 1 / len(self._domains))
        trainer.warn(*self._proxy.warnings)
        if self._reference_steps:
            self._start_rule(trainer, uniform)
        history = trainer.train(self.problem, self._spec, self._evaluate)
        path = np.array([[row[f"weight/{name}"] for name in self._domains] for row in history])
        for warning in weight_warnings(self._domains, path):
            trainer.warn(warning)
        learned = path[-1] / path[-1].sum()
        table: Table = {"domain": list(self._domains), "weight": learned.tolist()}
        metrics, model = history[-1], self._proxy.model
        shares = dict(zip(self._domains, learned.tolist(), strict=True))
        exported = partial(write_mixture, shares, self._proxy.sizes, self._data.domain_documents)
        if self._mixture.main_steps:
            metrics["proxy_peak_memory_bytes"] = trainer.memory.read()
            # The main models need the room.
            model.to("meta")
            self._ruled = None
            metrics |= self._train_main(trainer, "uniform", uniform)[1]
            if self._mixture.proportional:
                sizes = np.array([self._proxy.sizes[name] for name in self._domains])
                metrics |= self._train_main(trainer, "proportional", sizes / sizes.sum())[1]
            main, main_metrics = self._train_main(trainer, "main", learned)
            metrics, model = metrics | main_metrics, main.model
        return Outcome(
            metrics, table, {"model": model.export() or model.saved(), "mixture.json": exported}
        )

    def _start_rule(self, trainer: Trainer, uniform: np.ndarray) -> None:
        name = self._spec.solver
        if self._mixture.target:
            trainer.warn(f"{name} cannot aim at a target: mixture.target only selects the metrics.")
        sizes, steps = self._spec.model, self._reference_steps
        reference, _ = self._train_plain(trainer, "reference", uniform, sizes, steps)
        start = torch.tensor(uniform, dtype=self._logits.dtype, device=self._device)
        self._ruled = self._rule(start, smoothing=self._mixture.smoothing), reference
        self._state[name] = self._ruled[0]

    def _lower_loss(self) -> Loss:
        domains = next(self._train_domains)
        names = [self._domains[domain] for domain in domains]
        windows = random_windows(self._text.train, names, self._proxy.window, self._train_rng)
        # A batch too small for every domain stands for all of them, which keeps g unbiased.
        counts, covered = Counter(domains), min(1, len(domains) / len(self._domains))
        shares = [1 / (counts[domain] * covered) for domain in domains]
        scale = torch.tensor(shares, dtype=self._logits.dtype, device=self._device)
        chosen = torch.tensor(domains, device=self._device)
        if not self._ruled:
            return self._proxy.loss(windows, lambda: self.weights()[chosen] * scale)
        weights, reference = self._ruled
        weights.update(self._proxy.token_losses(windows), reference.token_losses(windows), chosen)
        return self._proxy.loss(windows, lambda: weights.current[chosen] * scale)

    def _upper_loss(self) -> Loss:
        names = [self._targets[target] for target in next(self._target_domains)]
        text, window = self._text.validation, self._proxy.window
        return self._proxy.loss(random_windows(text, names, window, self._validation_rng))

    def _validation_loss(self, language: LanguageModel) -> Metrics:
        losses = language.domain_losses(language.text.validation, self._targets, _VALIDATION_TOKENS)
        return {"validation_loss": fmean(losses.values())}

    def _evaluate(self) -> Metrics:
        weights = zip(self._domains, self.weights().tolist(), strict=True)
        return self._validation_loss(self._proxy) | {f"weight/{name}": w for name, w in weights}

    def _train_main(
        self, trainer: Trainer, name: str, weights: np.ndarray
    ) -> tuple[LanguageModel, Metrics]:
        sizes = self._mixture.main_model or self._spec.model
        main, metrics = self._train_plain(trainer, name, weights, sizes, self._mixture.main_steps)
        losses = main.domain_losses(main.text.test, main.text.test, _TEST_TOKENS)
        metrics |= {f"test_loss/{domain}": loss for domain, loss in losses.items()}
        return main, {f"{name}_{key}": value for key, value in metrics.items()}

    def _train_plain(
        self, trainer: Trainer, name: str, weights: np.ndarray, sizes: ModelSpec, steps: int
    ) -> tuple[LanguageModel, Metrics]:
        """Train afresh as a user would apply the weights: as sampling probabilities."""
        spec = self._spec
        main = LanguageModel(spec, sizes, self._data, self._device)
        rng = stream_rng(spec.seed, "train", 1)

        def loss() -> Loss:
            drawn = rng.choice(len(weights), spec.batch_size, p=weights)
            names = [self._domains[domain] for domain in drawn]
            return main.loss(random_windows(main.text.train, names, main.window, rng))

        history = trainer.train(
            Problem(
                main.model, [], loss, loss, state={"windows": rng}, uniform_loss=main.uniform_loss
            ),
            plain_options(spec, steps, self._mixture.main_stepsize, weight_decay=0.1),
            lambda: self._validation_loss(main),
            prefix=f"{name}_",
            stepsize="mixture.main_stepsize",
        )
        return main, history[-1]


def weight_warnings(domains: list[str], path: np.ndarray) -> list[str]:
    """`path` holds the weights at each evaluation."""
    warnings = []
    if path[-1].max() > _COLLAPSED:
        warnings.append(
            f"The weights collapsed: '{domains[path[-1].argmax()]}' has {path[-1].max():.0%}. "
            "Unless that is the aim, raise mixture.smoothing or lower stepsizes.upper."
        )
    moved = np.abs(path[-1] - path[len(path) // 2]).sum() / 2
    if moved > _STILL_MOVING:
        warnings.append(
            f"The weights are still moving: {moved:.0%} of the total changed domain in the second "
            "half of the run. Raise steps."
        )
    return warnings
