"""What a first model has learned about wrong labels, as a loss for a second.

With T[k, y] the chance that class k is labelled y, a row's loss is -log Σ_k q_k·T[k, y]·p_k^τ, for
the second model's probabilities q and the first's p. So a row whose label the first doubts still
teaches, and can win its label back. Dropping it would pass the first model's mistakes on.
"""

import torch
from torch import Tensor

# τ. At 0 the second model can memorise wrong labels, and at 1 it cannot overrule the first.
_TRUST = 0.3
_ROUNDS = 20


def estimate_confusion(log_p: Tensor, labels: Tensor) -> Tensor:
    """T, by expectation-maximisation. Two imagined rows a class keep a rare one's estimate sane."""
    classes = log_p.shape[1]
    imagined = torch.eye(classes, dtype=log_p.dtype, device=log_p.device) + 1 / classes
    counts = imagined
    for _ in range(_ROUNDS):
        confusion = counts / counts.sum(1, keepdim=True)
        truth = (log_p + confusion.T[labels].log()).softmax(1)
        counts = imagined.index_add(0, labels, truth).T
    return counts / counts.sum(1, keepdim=True)


def evidence(log_p: Tensor, labels: Tensor, confusion: Tensor, trusted: Tensor) -> Tensor:
    """The log of each class's factor in the loss. A trusted row has only its own label."""
    certain = torch.full_like(log_p, -1e4).scatter_(1, labels[:, None], 0)
    doubtful = confusion.T[labels].log() + _TRUST * log_p
    # Shifted, so that a row that is fitted has a loss near 0.
    return torch.where(trusted[:, None], certain, doubtful - doubtful.amax(1, keepdim=True))


def soft_losses(logits: Tensor, evidence: Tensor) -> Tensor:
    return -(logits.log_softmax(1) + evidence).logsumexp(1)
