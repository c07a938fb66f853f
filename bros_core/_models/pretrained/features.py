"""A classifier of which only the last layer trains reads each example once."""

from collections.abc import Callable, Sequence
from hashlib import blake2b
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from bros_core._engine import Segment, SegmentedModel
from bros_core._models.pretrained.base import Pretrained

_MOST_BYTES = 2**29


class HeadOnly(SegmentedModel):
    def __init__(self, whole: Pretrained, head: nn.Linear) -> None:
        super().__init__()
        self.whole, self._head = whole, [head]
        self._known: dict[bytes, Tensor] = {}

    @torch.no_grad()
    def encode(self, inputs: Tensor) -> Tensor:
        """The head's inputs. An augmented image is a new one each time."""
        keys = [blake2b(row.tobytes(), digest_size=16).digest() for row in inputs.cpu().numpy()]
        found = {key: self._known[key] for key in keys if key in self._known}
        if new := {key: row for row, key in enumerate(keys) if key not in found}:
            features = self._features(inputs[list(new.values())])
            found.update(zip(new, features, strict=True))
            if len(self._known) * features[0].nbytes < _MOST_BYTES:
                self._known |= found
        return torch.stack([found[key] for key in keys]).to(inputs.device)

    def _features(self, inputs: Tensor) -> Tensor:
        seen: list[Tensor] = []
        encoded = self.whole.encode(inputs)
        with self._head[0].register_forward_pre_hook(lambda _, given: seen.append(given[0].cpu())):
            for part in encoded.split(self.whole.micro_batch_size(len(encoded))):
                self.whole(part)
        return torch.cat(seen)

    def segments(self) -> list[Segment]:
        return [Segment(self._head[0])]

    def lr_scale(self, parameter: Tensor) -> float:
        return self.whole.lr_scale(parameter)

    def split(self, depth: int) -> tuple[list[str], int]:
        return [], 0

    def state_dict(self, *_: Any, **__: Any) -> Any:
        return self.whole.state_dict()

    def export(self, classes: Sequence[str] = ()) -> Callable[[Path], None]:
        return self.whole.export(classes)


def head_only(model: Pretrained, example: Tensor) -> SegmentedModel:
    """The model itself, unless its logits are those of one linear layer that alone trains."""
    head = [layer for layer in model.modules() if isinstance(layer, nn.Linear)][-1]
    if {id(p) for p in model.parameters() if p.requires_grad} != set(map(id, head.parameters())):
        return model
    short = HeadOnly(model, head)
    with torch.no_grad():
        ours, own = short(short._features(example)), model(model.encode(example))
    return short if ours.shape == own.shape and torch.allclose(ours, own) else model
