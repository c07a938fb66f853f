"""Stacking: a weighted sum of the members' log-probabilities, fitted on held-out trusted rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

Predictions = Mapping[str, Tensor]
"""Each member's log-probabilities, as (rows, classes)."""
Bounds = Sequence[tuple[float | None, float | None]]

# Each member's prior weight. One that is not listed must earn it.
_PRIOR = {"corrector": 1.0, "corrected_forest": 0.5, "forest": 0.3, "plain": 0.2}
_PRIOR_STRENGTH, _LEAST_WEIGHT = 2.0, 0.05
_PARTS = 10
# The most values of log-probabilities that a fit reads.
_MOST_VALUES = 2**21


class Stacker(NamedTuple):
    weights: dict[str, float]
    bias: Tensor

    def __call__(self, predictions: Predictions) -> Tensor:
        terms = (weight * predictions[name].double() for name, weight in self.weights.items())
        return sum(terms, self.bias).log_softmax(-1)


def fit_stacker(predictions: Predictions, labels: Tensor, *, shift: bool = True) -> Stacker:
    """The likeliest weights, none negative, and with `shift` a bias for each class."""
    step = 1 + sum(each.numel() for each in predictions.values()) // _MOST_VALUES
    stack, labels = (
        torch.stack([o[::step] for o in predictions.values()], 2).double(),
        labels[::step],
    )
    prior = torch.tensor([_PRIOR.get(name, _LEAST_WEIGHT) for name in predictions]).double()
    prior /= prior.sum()
    classes, members = stack.shape[1:]

    def cost(values: Tensor) -> Tensor:
        weights, bias = values[:members], values[members:]
        nll = -(stack @ weights + bias).log_softmax(1).gather(1, labels[:, None]).sum()
        apart = (weights - prior * weights.sum()).square().sum()
        return nll + _PRIOR_STRENGTH * apart + (weights.sum() - 1) ** 2 + bias.square().sum()

    start = torch.cat([prior, torch.zeros(classes)])
    best = minimized(
        cost, start, [(0, None)] * members + [(None, None) if shift else (0, 0)] * classes
    )
    return Stacker(dict(zip(predictions, best[:members].tolist(), strict=True)), best[members:])


def crossed(predictions: Predictions, labels: Tensor, *, shift: bool = True) -> Tensor:
    """Each row's log-probabilities, by weights that were fitted without it."""
    parts = torch.arange(len(labels)) % _PARTS
    found = torch.empty(next(iter(predictions.values())).shape, dtype=torch.float64)
    for own in (parts == part for part in parts.unique()):
        stacker = fit_stacker(
            {name: each[~own] for name, each in predictions.items()}, labels[~own], shift=shift
        )
        found[own] = stacker({name: each[own] for name, each in predictions.items()})
    return found


def minimized(
    cost: Callable[[Tensor], Tensor], start: Tensor, bounds: Bounds | None = None
) -> Tensor:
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
