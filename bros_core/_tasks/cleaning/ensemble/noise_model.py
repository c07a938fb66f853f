"""How labels go wrong, and so how likely each row's is to be.

A row of class k gets label y with probability ∝ exp(A[k, y])·q(y)^β, where q is a held-out guess
at the label that it was given. With β = 0 errors depend on the class alone, as a slip does, and a
label is strong evidence of the class. With β near 1 they depend on the row's content, as a rule's
do, and the label adds little to what the content says.
"""

from math import log
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._tasks.cleaning.ensemble.stacking import Bounds, minimized

# Labels that are all right fit a little better with β too, since a hard row is hard for both
# guesses. So β must gain this much likelihood for each row, and this much in all.
_LEAST_GAIN, _LEAST_TOTAL_GAIN = 0.03, 5.0
_BETA_COST, _PAIR_COST = 0.005, 0.1
# Without trusted rows, a p this much sharper is preferred unless it loses this much for each row.
_SHARP, _SHARP_ALLOWANCE = 2.0, 0.05
_MOST_ROWS, _MOST_PRODUCTS = 20_000, 2**30


class NoiseModel(NamedTuple):
    odds: Tensor
    """exp(A)."""
    beta: Tensor
    sharpness: Tensor
    """Multiplies the log-probabilities of the classes."""
    sizes: Tensor | None = None
    """Of the classes, where none may overturn the label of a smaller one by its size."""

    def joint(self, log_p: Tensor, log_q: Tensor, labels: Tensor) -> Tensor:
        """For each row and class, the probability of that class together with the row's label."""
        confusability = (self.beta * log_q).exp()
        given = (
            self.odds.T[labels]
            * confusability.gather(1, labels[:, None])
            / (confusability @ self.odds.T)
        )
        return (self.sharpness * log_p).softmax(1) * given + 1e-300

    def posterior(self, log_p: Tensor, log_q: Tensor, labels: Tensor) -> Tensor:
        joint = self.joint(log_p, log_q, labels)
        if self.sizes is not None:
            joint = joint * (self.sizes[labels, None] / self.sizes).clamp(max=1) ** self.sharpness
        return joint / joint.sum(1, keepdim=True)


def noise_free(classes: int) -> NoiseModel:
    """For models that know nothing. Their doubts still rank the rows, but overturn hardly any."""
    return NoiseModel(
        torch.eye(classes).double() * 1000 * classes + 1, torch.zeros(()), torch.ones(())
    )


def fit_noise_model(
    log_p: Tensor, log_q: Tensor, labels: Tensor, *, calibrated: bool
) -> NoiseModel:
    """By maximum likelihood. Unless `calibrated` on trusted rows, p is blurred by the errors."""
    classes = log_p.shape[1]
    step = 1 + len(labels) // min(_MOST_ROWS, _MOST_PRODUCTS // classes**2)
    rows = log_p[::step], log_q[::step], labels[::step]
    count, same = len(rows[2]), torch.eye(classes, dtype=torch.float64)

    def unpacked(values: Tensor) -> NoiseModel:
        return NoiseModel((values[2] * same + values[3:].view_as(same)).exp(), values[0], values[1])

    def nll(values: Tensor) -> Tensor:
        likelihood = unpacked(values).joint(*rows).sum(1).log().sum()
        return _PAIR_COST * values[3:].square().sum() - likelihood

    def fitted(most_beta: float, sharpness: float = 1) -> Tensor:
        start = torch.cat([torch.tensor([0, sharpness, 3 + log(classes)]), torch.zeros(classes**2)])
        bounds: Bounds = [
            (0, most_beta),
            (sharpness, 1 if calibrated else 10),
            (0, 15),
            *[(-30, 30)] * classes**2,
        ]
        return minimized(lambda v: (nll(v) + _BETA_COST * count * v[0]) / count**0.5, start, bounds)

    best = fitted(0)
    if calibrated:
        gain = nll(best) - nll(other := fitted(1.5))
        best = other if gain > max(_LEAST_GAIN * count, _LEAST_TOTAL_GAIN) else best
    else:
        # The blurred guess itself explains the labels with no errors at all, so look past it.
        other = fitted(0, _SHARP)
        best = other if nll(other) < nll(best) + _SHARP_ALLOWANCE * count else best
    # With no trusted rows, a rare class that is hard to tell looks just like errors in a large one.
    sizes = None if calibrated else labels.bincount(minlength=classes) + 1.0
    return unpacked(best)._replace(sizes=sizes)
