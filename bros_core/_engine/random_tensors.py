"""Random values that depend on a CPU generator alone, and not on the card that holds them.

CUDA's generator deals its numbers by the card's size, so ranks on unlike cards would disagree.
Off the CPU, a value is SplitMix64's hash of its position and one key. Nothing waits for the device.
"""

from math import sqrt

import torch
from torch import Tensor

# Signed, as torch's integers are.
_STRIDE, _FIRST, _SECOND = (
    value - 2**64 for value in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_FRACTION_BITS = 23


def hashes(count: int, key: int, device: torch.device) -> Tensor:
    values = torch.arange(1, count + 1, device=device).mul_(_STRIDE).add_(key)
    for shift, factor in ((30, _FIRST), (27, _SECOND), (31, 1)):
        values.bitwise_xor_((values >> shift).bitwise_and_(2 ** (64 - shift) - 1)).mul_(factor)
    return values


def _drawn(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    return hashes(count, int(torch.randint(2**62, (), generator=generator, device="cpu")), device)


def _symmetric(like: Tensor, generator: torch.Generator) -> Tensor:
    """Uniform between -1 and 1, and never at either or at 0."""
    steps = _drawn(like.numel(), generator, like.device) >> (64 - _FRACTION_BITS)
    return steps.float().add_(0.5).mul_(2.0 ** (1 - _FRACTION_BITS)).view(like.shape)


def fill_normal(tensor: Tensor, generator: torch.Generator) -> Tensor:
    if tensor.is_cpu:
        return tensor.normal_(generator=generator)
    return tensor.copy_(_symmetric(tensor, generator).erfinv_().mul_(sqrt(2)))


def fill_signs(tensor: Tensor, generator: torch.Generator) -> Tensor:
    if tensor.is_cpu:
        return tensor.bernoulli_(generator=generator).mul_(2).sub_(1)
    return tensor.copy_(_symmetric(tensor, generator).sign_())


def permutation(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    if device.type == "cpu":
        return torch.randperm(count, generator=generator, device=device)
    return _drawn(count, generator, device).argsort()
