"""What a language model does to its output layer's results: a bias, a scale and a soft cap."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


class Adjustment(NamedTuple):
    scale: float = 1
    cap: float | None = None
    bias: Tensor | None = None

    def of(self, head: nn.Module, hidden: Tensor) -> Tensor:
        """Where it can, it scales the hidden states, which are far fewer than the logits."""
        if self.scale == 1 or self.bias is not None or getattr(head, "bias", None) is not None:
            return self(head(hidden))
        return self._replace(scale=1)(head(hidden * self.scale))

    def __call__(self, logits: Tensor) -> Tensor:
        logits = logits if self.bias is None else logits + self.bias.to(logits).flatten()
        logits = logits if self.scale == 1 else logits * self.scale
        return (logits / self.cap).tanh() * self.cap if self.cap else logits


def find_adjustment(module: Any, head: nn.Module, run: Any) -> Adjustment | None:
    """From the logits that `run` gives for known results. None if it does something else."""
    given: list[Tensor] = []

    def replace(_: nn.Module, __: Any, output: Tensor) -> Tensor:
        known = torch.linspace(-200, 200, output.numel(), device=output.device).view(output.shape)
        given.append(known)
        return known.clone()

    with torch.no_grad(), head.register_forward_hook(replace):
        logits = run().float()
    if len(given) != 1 or given[0].shape != logits.shape:
        return None
    tried = _candidates(module, given[0], logits)
    return next((one for one in tried if torch.allclose(one(given[0]), logits, 1e-4, 1e-3)), None)


def _candidates(module: Any, given: Tensor, logits: Tensor) -> Iterator[Adjustment]:
    config, bias = module.config.get_text_config(), getattr(module, "final_logits_bias", None)
    bias = bias if bias is not None and bool(bias.any()) else None
    caps = (getattr(config, name, None) for name in ("final_logit_softcapping", "logits_soft_cap"))
    for cap in dict.fromkeys([*caps, None]):
        yield Adjustment(1, cap, bias)
        uncapped = (logits / cap).atanh() * cap if cap else logits
        ratios = uncapped / Adjustment(bias=bias)(given)
        # The smallest, which a cap has not flattened.
        small = ratios.flatten()[given.flatten().abs().argsort()[1 : max(3, given.numel() // 20)]]
        yield Adjustment(float(small.median()), cap, bias)
