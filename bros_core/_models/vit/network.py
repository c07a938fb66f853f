"""A vision transformer with a convolutional stem, on (batch, channels, height, width) images."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bros_core._engine import Segment
from bros_core._models.transformer import Sublayer, Transformer, attend
from bros_core._spec import ModelSpec


class Vit(Transformer):
    def __init__(self, spec: ModelSpec, shape: tuple[int, ...], classes: int) -> None:
        channels, *sides = shape
        half_patch = spec.size("patch_size") // 2
        rows, columns = ((side + 1) // 2 // half_patch for side in sides)
        super().__init__(spec, rows * columns)
        width, inner = self.width, spec.size("mlp_width")
        stem_width = max(16, width // 8)
        self.stem = nn.Sequential(
            nn.Conv2d(channels, stem_width, 3, stride=2, padding=1),
            nn.GELU(),
            nn.Conv2d(stem_width, width, half_patch, stride=half_patch),
        )
        self.positions = nn.Parameter(0.02 * torch.randn(self.tokens, width))
        sublayers = ((3 * width, self._attention, width), (inner, functional.gelu, inner))
        self.sublayers = nn.ModuleList(
            Sublayer(
                nn.LayerNorm(width),
                nn.Linear(width, up),
                mix,
                nn.Linear(down, width),
                spec.dropout or 0.0,
            )
            for _ in range(spec.size("depth"))
            for up, mix, down in sublayers
        )
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, classes)

    def segments(self) -> list[Segment]:
        return [Segment(self._embed), *self._body(), Segment(self._classify)]

    def _embed(self, images: Tensor) -> Tensor:
        patches: Tensor = self.stem(images).flatten(2).mT
        return (patches + self.positions).contiguous()

    def _attention(self, packed: Tensor) -> Tensor:
        query, key, value = self._heads(packed)
        return attend(query, key, value, causal=False)

    def _classify(self, hidden: Tensor) -> Tensor:
        logits: Tensor = self.head(self.norm(hidden.mean(1)))
        return logits
