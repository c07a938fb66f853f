"""From a job's splits to the pool that the members learn from."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from bros_core._recursion import stream_rng
from bros_core._tasks.cleaning.ensemble import duplicates
from bros_core._tasks.cleaning.ensemble.features.basis import Basis, fit_basis
from bros_core._tasks.cleaning.ensemble.features.inputs import Inputs
from bros_core._tasks.cleaning.ensemble.pool import Integers, Pool, assign_slots
from bros_core._tasks.cleaning.ensemble.remarks import Remarks, remark
from bros_core._tasks.cleaning.ensemble.trusted import stand_ins
from bros_core._tasks.shared.labelled.splits import Splits

# More rows than this are alike by a template, and could fill a fold if they were kept together.
_LARGEST_FAMILY = 50


@dataclass(frozen=True)
class Layout:
    pool: Pool
    basis: Basis
    table: Tensor
    """The pool's scaled columns, for the forests."""
    nearest: Tensor
    remarks: Remarks
    """With only the exact repeats of test rows."""
    points: Tensor
    """The learned rows, where distances are measured."""
    near: float


def lay_out(
    vectors: Tensor,
    learned: Integers,
    splits: Splits,
    inputs: Inputs,
    seed: int,
    device: torch.device,
) -> Layout:
    """`vectors` are those of the `learned` training rows, and then of the trusted rows."""
    rows, given = len(splits.train.y), list(filter(None, (splits.train, splits.validation)))
    prints = np.concatenate([duplicates.fingerprints(split) for split in given])
    labels = np.concatenate([split.y for split in given])
    pooled = np.concatenate([learned, np.arange(rows, len(labels))])

    basis = fit_basis(vectors, stream_rng(seed, "landmarks"))
    found = duplicates.neighbours(points := basis.reduced(vectors))
    near = duplicates.near_limit(found, points.shape[1], embedded=bool(inputs.embedding))
    families = duplicates.families(prints[pooled], found, near)
    # Beyond the pool only exact repeats are known.
    _, same = np.unique(prints, return_inverse=True)
    clusters = np.arange(len(prints)) + len(prints)
    clusters[same[pooled]] = families
    outlying = np.zeros(rows, bool)
    outlying[learned] = duplicates.outliers(found)[: len(learned)].numpy()
    tested = duplicates.fingerprints(splits.test) if splits.test else prints[:0]
    remarks = remark(prints, clusters[same], labels, rows, np.isin(prints[:rows], tested), outlying)

    rng = stream_rng(seed, "folds")
    order = np.concatenate([np.arange(len(pooled)), stand_ins(splits, labels[learned], rng)])
    groups, shares = _groups(same[pooled], families, labels[pooled], bool(inputs.embedding))
    classes, own = len(splits.classes), labels[pooled[order]]
    is_trusted = np.arange(len(order)) >= len(learned)
    shares = np.where(is_trusted, 1, shares[order]).astype(np.float32)
    slots = assign_slots(groups[order], own + classes * is_trusted, rng)
    features = torch.cat([basis(vectors[part]) for part in torch.from_numpy(order).split(2048)])
    tensors = features, basis.variances, *map(torch.from_numpy, (own, slots, shares))
    features, variances, own_labels, own_slots, own_shares = (each.to(device) for each in tensors)
    pool = Pool(features, variances, own_labels, own_slots, own_shares, len(learned), classes)
    table = vectors[order, : inputs.width]
    return Layout(pool, basis, table, found.rows[order], remarks, points[: len(learned)], near)


def _groups(
    same: Integers, families: Integers, labels: Integers, embedded: bool
) -> tuple[Integers, np.ndarray]:
    """Copies of a row share a fold and one vote, so that they cannot vouch for each other.

    But where most rows of a table are repeats, it has few possible rows, and each is a real case.
    """
    if not embedded and 2 * len(np.unique(same)) < len(same):
        return np.arange(len(same)), np.ones(len(same))
    small = np.bincount(families)[families] <= _LARGEST_FAMILY
    _, copy, copies = np.unique([same, labels], axis=1, return_inverse=True, return_counts=True)
    return np.where(small, families, len(same) + same), 1 / copies[copy.ravel()]
