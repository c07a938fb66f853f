"""What the two transformers share: pre-norm residual sublayers, each a segment of its own."""

from collections.abc import Callable

from torch import Tensor, nn
from torch.nn import functional

from bros_core._engine import Segment, SegmentedModel, even_micro_batch
from bros_core._spec import ModelSpec


class Sublayer(nn.Module):
    """hidden + down(mix(up(norm(hidden)))), with dropout `p`."""

    def __init__(
        self, norm: nn.Module, up: nn.Linear, mix: Callable[..., Tensor], down: nn.Linear, p: float
    ) -> None:
        super().__init__()
        self.norm, self.up, self.down = norm, up, down
        self._mix, self._dropout = mix, p

    def forward(self, hidden: Tensor) -> Tensor:
        update = self.down(self._mix(self.up(self.norm(hidden))))
        return hidden + functional.dropout(update, self._dropout, self.training)


class Transformer(SegmentedModel):
    width: int
    sublayers: nn.ModuleList

    def __init__(self, spec: ModelSpec, tokens: int) -> None:
        super().__init__()
        self.width, self.heads, self.tokens = spec.size("width"), spec.size("heads"), tokens

    def micro_batch_size(self, batch_size: int) -> int:
        return even_micro_batch(batch_size, self.tokens * self.width)

    def _body(self) -> list[Segment]:
        return [Segment(layer, layer.get_parameter("down.weight")) for layer in self.sublayers]

    def _heads(self, packed: Tensor) -> tuple[Tensor, ...]:
        """Queries, keys and values, each as (batch, tokens, heads, features)."""
        return packed.view(*packed.shape[:2], 3, self.heads, -1).unbind(2)


def attend(query: Tensor, key: Tensor, value: Tensor, causal: bool) -> Tensor:
    query, key, value = (part.transpose(1, 2) for part in (query, key, value))
    mixed = functional.scaled_dot_product_attention(query, key, value, is_causal=causal)
    return mixed.transpose(1, 2).flatten(2)
