"""The blend: a weighted sum of the members' log-probabilities, fitted on held-out trusted rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

Opinions = Mapping[str, Tensor]
"""Each member's log-probabilities, as (rows, classes)."""
Bounds = Sequence[tuple[float | None, float | None]]

# Each member's say before any trusted row is heard. One that is not listed must earn it.
_USUAL = {"corrector": 1.0, "corrected_forest": 0.5, "forest": 0.3, "plain": 0.2}
_FIRMNESS, _LEAST_SAY = 2.0, 0.05
_PARTS = 10
# The most values of log-probabilities that a fit reads.
_MOST_VALUES = 2**21


class Mix(NamedTuple):
    weights: dict[str, float]
    bias: Tensor

    def __call__(self, opinions: Opinions) -> Tensor:
        terms = (weight * opinions[name].double() for name, weight in self.weights.items())
        return sum(terms, self.bias).log_softmax(-1)


def fit_mix(opinions: Opinions, labels: Tensor, *, shift: bool = True) -> Mix:
    """The likeliest weights, none negative, and with `shift` a bias for each class."""
    step = 1 + sum(each.numel() for each in opinions.values()) // _MOST_VALUES
    stack, labels = torch.stack([o[::step] for o in opinions.values()], 2).double(), labels[::step]
    usual = torch.tensor([_USUAL.get(name, _LEAST_SAY) for name in opinions]).double()
    usual /= usual.sum()
    classes, members = stack.shape[1:]

    def cost(values: Tensor) -> Tensor:
        weights, bias = values[:members], values[members:]
        misfit = -(stack @ weights + bias).log_softmax(1).gather(1, labels[:, None]).sum()
        apart = (weights - usual * weights.sum()).square().sum()
        return misfit + _FIRMNESS * apart + (weights.sum() - 1) ** 2 + bias.square().sum()

    start = torch.cat([usual, torch.zeros(classes)])
    best = lowest(
        cost, start, [(0, None)] * members + [(None, None) if shift else (0, 0)] * classes
    )
    return Mix(dict(zip(opinions, best[:members].tolist(), strict=True)), best[members:])


def crossed(opinions: Opinions, labels: Tensor, *, shift: bool = True) -> Tensor:
    """Each row's log-probabilities, by weights that were fitted without it."""
    parts = torch.arange(len(labels)) % _PARTS
    found = torch.empty(next(iter(opinions.values())).shape, dtype=torch.float64)
    for own in (parts == part for part in parts.unique()):
        mix = fit_mix(
            {name: each[~own] for name, each in opinions.items()}, labels[~own], shift=shift
        )
        found[own] = mix({name: each[own] for name, each in opinions.items()})
    return found


def lowest(cost: Callable[[Tensor], Tensor], start: Tensor, bounds: Bounds | None = None) -> Tensor:
    """Where a smooth function is least, by L-BFGS."""

    def with_gradient(values: np.ndarray) -> tuple[float, np.ndarray]:
        with torch.enable_grad():
            value = cost(point := torch.tensor(values, requires_grad=True))
            return float(value.detach()), torch.autograd.grad(value, point)[0].numpy()

    options = {"maxiter": 100, "ftol": 1e-7}
    found = minimize(
        with_gradient,
        start.double().numpy(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    )
    return torch.from_numpy(found.x)
