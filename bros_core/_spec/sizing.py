"""Sizes that follow from a spec. Training and the memory estimate both read them here."""

from math import ceil

from bros_core._spec.job import JobSpec
from bros_core._spec.options import Options

# Below this many hidden values, a micro-batch costs more in calls than it saves in memory.
_SMALLEST_MICRO_BATCH = 2**17
_MICRO_BATCHES = 4


def block_rank(options: Options, inputs: int, width: int | None) -> int | None:
    """None if a block with this many inputs is too narrow to project."""
    rank = max(options.min_rank, round(options.rank_ratio * (width or inputs)))
    return rank if rank < inputs and options.rank_ratio < 1 else None


def kept_stages(options: Options, stages: int) -> int:
    """How many last stages a first-order pass does not recompute."""
    return 1 + round(options.keep_activations * (stages - 1))


def transformer_micro_batch(batch_size: int, hidden_values: int) -> int:
    smallest = ceil(_SMALLEST_MICRO_BATCH / hidden_values)
    return ceil(batch_size / max(1, min(_MICRO_BATCHES, batch_size // smallest)))


def resnet_stages(depth: int) -> int:
    """The engine's stages in the stem and `depth` of ResNet-18's own."""
    return 1 + 2 * depth


def device_share(spec: JobSpec, batch: int) -> int:
    """The most examples of a batch that one device takes."""
    return -(-batch // spec.devices)
