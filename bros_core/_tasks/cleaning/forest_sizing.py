"""How large a refit's forest is. The memory estimate reads it too, so it needs no torch."""

from math import expm1, isqrt, prod
from typing import NamedTuple

from bros_core._data import DatasetSummary
from bros_core._spec import Job, split_sizes

FOREST_LEAF_ROWS = 3


class ForestSize(NamedTuple):
    rows: int
    rows_a_tree: int
    features_a_split: int


def forest_size(rows: int, features: int, classes: int) -> ForestSize:
    """Capped, so that a forest's time and memory stop growing with the table."""
    rows = min(rows, 50_000, max(1000, 2**24 // (features + classes)))
    per_split = max(isqrt(features), min(features // 3, 50))
    return ForestSize(rows, min(rows, 10_000, max(100, 2**18 // classes)), per_split)


def forest_bytes(trees: int, spec: Job, summary: DatasetSummary) -> int:
    features, classes = prod(summary.feature_shape), len(summary.classes)
    size = forest_size(sum(split_sizes(spec, summary.rows)[:2]), features, classes)
    distinct = size.rows * -expm1(-size.rows_a_tree / size.rows)
    # A leaf has 1.4 times its least rows. With its parent it is 2 nodes of doubles in
    # scikit-learn, and there are two copies of it on the way to the file.
    leaves = trees * distinct / (1.4 * FOREST_LEAF_ROWS)
    leaf = 2 * (64 + 8 * classes) + 2 * (40 + 4 * classes)
    return round(leaves * leaf + size.rows * (8 * features + 32 * classes))
