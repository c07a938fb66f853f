"""The truth: the targets' losses after real training on random reweightings, and LDS against it.

Each reweighting and its mirror image train from one seed, so most of the noise cancels in their
difference. The losses are kept in truth/, a line for each pair. Delete a file if its case changes.
"""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import rankdata

from benchmarks.lds.case import Case

TRUTH = Path(__file__).with_name("truth")
CHANGE = 0.5
"""Each weight is 1 plus or minus this."""
_RESAMPLES = 2000

Values = NDArray[np.float64]


class Truth(NamedTuple):
    signs: Values
    """(pairs, weights)."""
    changes: Values
    """(pairs, targets): half the difference between the two runs' losses."""


def _fingerprint(case: Case) -> str:
    data = (each.numpy().tobytes() for each in (case.train_set.labels, *case.targets[-1][1:]))
    schedule = case.steps, case.warmup_steps, case.learning_rate
    settings = repr([*schedule, case.batch_size, CHANGE]).encode()
    return hashlib.blake2b(b"".join([*data, settings]), digest_size=4).hexdigest()


def _signs(case: Case, pair: int) -> Values:
    digest = hashlib.shake_128(str(pair).encode()).digest(case.weights)
    return np.frombuffer(digest, np.uint8) % 2 * 2.0 - 1


def truth(name: str, case: Case, pairs: int) -> Truth:
    """Trains the pairs that are not kept yet."""
    path = TRUTH / f"{name}-{_fingerprint(case)}.jsonl"
    lines = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    TRUTH.mkdir(exist_ok=True)
    for pair in range(len(lines), pairs):
        change = CHANGE * torch.tensor(_signs(case, pair)).float()
        models = (case.train(1 + side * change, seed=1 + pair) for side in (1, -1))
        lines.append([[float(f"{x:.6g}") for x in case.target_losses(each)] for each in models])
        with path.open("a") as file:
            print(json.dumps(lines[-1]), file=file)
        print(f"{name}: pair {pair + 1} of {pairs}", flush=True)
    losses = np.array(lines[:pairs])
    signs = np.stack([_signs(case, pair) for pair in range(pairs)])
    return Truth(signs, (losses[:, 0] - losses[:, 1]) / 2)


def resampled_lds(found: Truth, gradients: Values) -> Values:
    """The mean over targets of Spearman's correlation: on all pairs, and then on resampled ones.

    `gradients` is (targets, weights), for the first targets.
    """
    pairs = len(found.signs)
    drawn = np.random.default_rng(0).integers(pairs, size=(_RESAMPLES, pairs))
    drawn = np.vstack([np.arange(pairs), drawn])

    def ranks(values: Values) -> Values:
        centred = rankdata(values[drawn], axis=1) - (pairs + 1) / 2
        return centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(min=1e-12)

    # AdamW ignores the loss's scale, so only the weights' shares count.
    shares = found.signs - found.signs.mean(1, keepdims=True)
    foreseen, real = shares @ gradients.T, found.changes[:, : len(gradients)]
    return (ranks(foreseen) * ranks(real)).sum(1).mean(1)


def interval(values: Values) -> str:
    """The first value, with the 95% interval of the others."""
    low, high = np.quantile(values[1:], [0.025, 0.975])
    return f"{values[0]:.2f} ({low:.2f} to {high:.2f})"
