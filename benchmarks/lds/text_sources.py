"""Sources of text, with a two-layer decoder of bytes. Drawn equally, small ones repeat."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import torch
from torch import Tensor, nn

from benchmarks.lds.case import Batch, Case
from benchmarks.pretrained.pools import pairs
from bros_core._models.gpt.network import Gpt
from bros_core._spec import ModelSpec

_LENGTH, _SCORED_WINDOWS, _TARGET_WINDOWS = 64, 48, 64
# In kB. Each corpus gives several sources, which share no text.
_SOURCES = {
    "gsm8k": (3, 30, 300),
    "code_alpaca": (3, 10),
    "e2e": (5, 100),
    "alpaca": (4, 20, 300),
    "banking77": (3, 50),
    "noisy_ag_news": (6, 200),
}
_TARGETS = ("gsm8k", "code_alpaca", "e2e", "noisy_ag_news")


def _windows(texts: list[Tensor], owners: Tensor, places: Tensor) -> Batch:
    """`places` are from 0 to 1."""
    starts = [int(p * (len(texts[n]) - _LENGTH - 1)) for n, p in zip(owners, places, strict=True)]
    rows = [texts[n][s : s + _LENGTH + 1] for n, s in zip(owners, starts, strict=True)]
    windows = torch.stack(rows).long()
    return Batch(windows[:, :-1], windows[:, 1:], owners)


class TextSources(Case):
    title = "Text sources"
    weights, pairs, batch_size, steps, learning_rate = 14, 24, 14, 500, 1.2e-3
    # At twice this rate, the seed changes a pair's difference as much as the weights do.
    warmup_steps = 50

    def __init__(self, folder: Path) -> None:
        self._texts, self.targets = [], []
        for name, sizes in _SOURCES.items():
            rows = list(pairs(folder / "text", name))
            order = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))
            text = "".join("\n".join(rows[row]) + "\n\n" for row in order).encode()
            held, *own, _ = torch.frombuffer(bytearray(text), dtype=torch.uint8).tensor_split(
                (1000 * torch.tensor([20, *sizes]).cumsum(0)).tolist()
            )
            self._texts += own
            if name in _TARGETS:
                places = torch.linspace(0, 1, _TARGET_WINDOWS)
                self.targets.append(_windows([held], torch.zeros_like(places).long(), places))
        places = torch.linspace(0, 1, _SCORED_WINDOWS).repeat_interleave(self.weights)
        owners = torch.arange(self.weights).repeat(_SCORED_WINDOWS)
        self.train_set = _windows(self._texts, owners, places)

    def batches(self, generator: torch.Generator) -> Iterator[Batch]:
        while True:
            places = torch.rand(self.weights, generator=generator)
            yield _windows(self._texts, torch.arange(self.weights), places)

    def given_batches(self) -> Iterable[Batch]:
        return self.batches(torch.Generator().manual_seed(0))

    def build(self) -> nn.Module:
        return Gpt(ModelSpec(name="gpt", width=64), (_LENGTH,), 256)

    def logits(self, model: nn.Module, batch: Batch) -> Tensor:
        return model(batch.inputs).flatten(0, 1)
