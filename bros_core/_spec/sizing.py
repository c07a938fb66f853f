"""Sizes that follow from a spec."""

from bros_core._spec.job import Job
from bros_core._spec.options import Options


def kept_stages(options: Options, stages: int) -> int:
    """How many last stages a first-order pass does not recompute."""
    return 1 + round(options.keep_activations * (stages - 1))


def device_share(spec: Job, batch: int) -> int:
    """The most examples of a batch that one device takes."""
    return -(-batch // spec.devices)
