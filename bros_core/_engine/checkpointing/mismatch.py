"""Notices a segment that gives another output when it is recomputed, and so a wrong gradient."""

import torch
from torch import Tensor

# A prime, so that no layout of the values lines up with it.
_SUMS = 61
# A pass with gradients can take other kernels than one without.
_TOLERANCE, _HALF_PRECISION_TOLERANCE = 5e-3, 5e-2


def checksum(output: Tensor) -> Tensor:
    flat = output.detach().flatten()
    rest = len(flat) % _SUMS
    sums = flat[rest:].view(-1, _SUMS).sum(0, dtype=torch.float32)
    return torch.cat([sums, flat[:rest].float()])


class Mismatch:
    """It waits for the device only in `take`."""

    def __init__(self, bf16: bool) -> None:
        self._bf16 = bf16
        self._found: Tensor | None = None

    def compare(self, output: Tensor, expected: Tensor) -> None:
        half = self._bf16 or output.element_size() < 4
        allowed = (_HALF_PRECISION_TOLERANCE if half else _TOLERANCE) * expected.norm()
        if len(own := checksum(output)) == len(expected):
            differs = (own - expected).norm() > allowed
        else:
            differs = torch.ones_like(allowed, dtype=torch.bool)
        self._found = differs if self._found is None else self._found | differs

    def take(self) -> bool:
        """Whether there was one since the last call."""
        found, self._found = self._found, None
        return found is not None and bool(found)
