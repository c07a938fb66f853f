"""A LLaMA-style decoder: RMS norms, rotary positions, SwiGLU, and a tied output head."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from bros_core._engine import Segment, rms_norm, swiglu
from bros_core._models.gpt.definition import FULL_STEP_WIDTH
from bros_core._models.transformer import Sublayer, Transformer, attend
from bros_core._spec import ModelSpec

# The embedding is also the output layer, which does sum over the width.
_LARGEST_SCALE = 4
_STEADY_WIDTH, _WIDEST_UNSCALED = 512, 1024
_USUAL_WIDTH, _EMBEDDING_GAIN = 640, 1.5


class _Norm(nn.RMSNorm):
    def forward(self, hidden: Tensor) -> Tensor:
        return rms_norm(hidden, self.weight, eps=1e-5)


class Gpt(Transformer):
    turns: Tensor

    def __init__(self, spec: ModelSpec, shape: tuple[int, ...], vocabulary: int) -> None:
        super().__init__(spec, shape[0])
        width, inner, depth = self.width, spec.size("mlp_width"), spec.size("depth")
        self.embedding = nn.Embedding(vocabulary, width)
        nn.init.normal_(self.embedding.weight, std=0.02)
        self.sublayers = nn.ModuleList()
        for _ in range(depth):
            for up, mix, down in ((3 * width, self._attention, width), (2 * inner, swiglu, inner)):
                layer = Sublayer(
                    _Norm(width),
                    nn.Linear(width, up, bias=False),
                    mix,
                    nn.Linear(down, width, bias=False),
                    spec.dropout or 0.0,
                )
                nn.init.normal_(layer.up.weight, std=0.02)
                nn.init.normal_(layer.down.weight, std=0.02 / (2 * depth) ** 0.5)
                self.sublayers.append(layer)
        self.norm = _Norm(width)
        if width > _WIDEST_UNSCALED:
            # Once the hidden states line up with the embedding, the logits grow with the width,
            # and a deep model overshoots for many steps.
            nn.init.constant_(self.norm.weight, _STEADY_WIDTH / width)

        pairs = width // self.heads // 2
        angles = torch.arange(self.tokens).view(-1, 1, 1) * 10_000 ** (-torch.arange(pairs) / pairs)
        self.register_buffer(
            "turns", torch.stack([angles.cos(), angles.sin()], -1), persistent=False
        )

    def segments(self) -> list[Segment]:
        return [Segment(self.embedding), *self._body(), Segment(self._head)]

    def scale_start(self) -> None:
        """From a spread of 0.02, a narrow model lingers on a plateau, longer with some seeds."""
        if self.width < _USUAL_WIDTH:
            for weight in (each for each in self.parameters() if each.ndim > 1):
                weight.detach().mul_((_USUAL_WIDTH / self.width) ** 0.5)
            self.embedding.weight.detach().mul_(_EMBEDDING_GAIN)

    def width_scale(self, parameter: Tensor) -> float:
        """The default step shrinks with the width. The embedding and the norms need not."""
        sums_over_width = parameter.ndim > 1 and parameter is not self.embedding.weight
        return 1 if sums_over_width else min(max(1, self.width / FULL_STEP_WIDTH), _LARGEST_SCALE)

    def _head(self, hidden: Tensor) -> Tensor:
        return functional.linear(self.norm(hidden), self.embedding.weight)

    def _attention(self, packed: Tensor) -> Tensor:
        query, key, value = self._heads(packed)
        # As a view, the values would keep the unrotated queries and keys alive.
        return attend(self._rotate(query), self._rotate(key), value.contiguous(), causal=True)

    def _rotate(self, part: Tensor) -> Tensor:
        pairs = torch.view_as_complex(part.to(self.turns.dtype).unflatten(-1, (-1, 2)))
        turned = pairs * torch.view_as_complex(self.turns[: part.shape[1]])
        return torch.view_as_real(turned).flatten(-2).to(part.dtype)
