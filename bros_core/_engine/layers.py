"""The layers whose weight can be projected, each as a map that is linear in that weight."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.grad import conv2d_input, conv2d_weight

from bros_core._engine.projectors import Factored, Projector

# With fewer channels than this, stored last, the weight gradient of a strided 1×1 convolution
# writes out of bounds on a CPU (oneDNN issue 6035).
CHANNELS_LAST_WIDTH = 16


class Kept(NamedTuple):
    """What a layer keeps of its inputs for the backward pass: xP, for a carrier P."""

    features: Tensor
    carrier: Projector


class Layer(ABC):
    """A layer maps `inputs` to outputs, and `delta` is a cotangent of those outputs.

    A `Factored` block is in the carrier's coordinates.
    """

    axis: int
    """The axis of inputs and outputs that holds their channels."""

    @abstractmethod
    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor: ...

    @abstractmethod
    def features(self, inputs: Tensor, carrier: Projector) -> Tensor: ...

    @abstractmethod
    def push(self, onto: Tensor | None, kept: Kept, block: Factored, scale: float) -> Tensor:
        """Add, in place, the outputs that `scale`·`block` gives as the weight."""

    @abstractmethod
    def pull(self, delta: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
        """The gradient for inputs of this `shape`, or their features if `weight` is reduced."""

    @abstractmethod
    def accumulate(self, sink: Factored, kept: Kept, delta: Tensor) -> None:
        """Add the weight's gradient, sketched by the sink's basis, to the sink's values."""


class _ProjectsInputs(Layer):
    def features(self, inputs: Tensor, carrier: Projector) -> Tensor:
        return carrier.project(inputs, self.axis)

    def push(self, onto: Tensor | None, kept: Kept, block: Factored, scale: float) -> Tensor:
        reduced = block.basis.project(kept.features, self.axis)
        if scale != 1:
            reduced = reduced * scale
        if onto is None:
            return self.apply(reduced, block.values)
        return self._add_applied(onto, reduced, block.values)

    def _add_applied(self, onto: Tensor, inputs: Tensor, weight: Tensor) -> Tensor:
        return onto.add_(self.apply(inputs, weight))


def _rows(tensor: Tensor) -> Tensor:
    return tensor.reshape(-1, tensor.shape[-1])


class Linear(_ProjectsInputs):
    axis = -1

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        bias = None if bias is None else bias.to(inputs.dtype)
        return functional.linear(inputs, weight.to(inputs.dtype), bias)

    def _add_applied(self, onto: Tensor, inputs: Tensor, weight: Tensor) -> Tensor:
        onto = onto.contiguous()
        _rows(onto).addmm_(_rows(inputs), weight.T.to(onto.dtype))
        return onto

    def pull(self, delta: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
        return delta @ weight.to(delta.dtype)

    def accumulate(self, sink: Factored, kept: Kept, delta: Tensor) -> None:
        reduced = _rows(sink.basis.project(kept.features, -1))
        if delta.dtype == sink.values.dtype:
            sink.values.addmm_(_rows(delta).T, reduced)
        else:
            sink.values.add_(_rows(delta).T @ reduced)


@dataclass(frozen=True)
class Convolution(_ProjectsInputs):
    geometry: tuple[Any, Any, Any]
    """Stride, padding and dilation."""
    axis = 1

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        bias = None if bias is None else bias.to(inputs.dtype)
        return functional.conv2d(inputs, weight.to(inputs.dtype), bias, *self.geometry)

    def pull(self, delta: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
        size = (shape[0], weight.shape[1], *shape[2:])
        pulled: Tensor = conv2d_input(size, weight.to(delta.dtype), delta, *self.geometry)
        return pulled

    def accumulate(self, sink: Factored, kept: Kept, delta: Tensor) -> None:
        reduced = sink.basis.project(kept.features)
        if reduced.shape[1] < CHANNELS_LAST_WIDTH and sink.values.shape[2:] == (1, 1):
            reduced = reduced.contiguous()
        sink.values.add_(conv2d_weight(reduced, sink.values.shape, delta, *self.geometry))


class Embedding(Layer):
    """Its projected side is the output, so its features are the token ids themselves."""

    axis = -1

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        return functional.embedding(inputs, weight)

    def features(self, inputs: Tensor, carrier: Projector) -> Tensor:
        return inputs

    def push(self, onto: Tensor | None, kept: Kept, block: Factored, scale: float) -> Tensor:
        rows = self.apply(kept.features, block.values).mul_(scale)
        pushed = kept.carrier.lift(block.basis.lift(rows, -1), -1)
        return pushed if onto is None else onto.add_(pushed)

    def pull(self, delta: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
        raise TypeError("Token ids have no gradient")

    def accumulate(self, sink: Factored, kept: Kept, delta: Tensor) -> None:
        reduced = sink.basis.project(kept.carrier.project(_rows(delta)))
        sink.values.index_add_(0, kept.features.flatten(), reduced.to(sink.values.dtype))


class Call(NamedTuple):
    layer: Layer
    inputs: Tensor
    weight: Tensor
    bias: Tensor | None


_LINEAR, _EMBEDDING = Linear(), Embedding()


# The parsers repeat PyTorch's signatures, so that they bind a call's arguments as it does.
def _linear(input: Tensor, weight: Tensor, bias: Tensor | None = None) -> Call | None:
    return Call(_LINEAR, input, weight, bias) if weight.ndim == 2 else None


def _conv2d(
    input: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Call | None:
    if groups != 1 or isinstance(padding, str) or input.ndim != 4:
        return None
    return Call(Convolution((stride, padding, dilation)), input, weight, bias)


def _embedding(
    input: Tensor,
    weight: Tensor,
    padding_idx: int | None = None,
    max_norm: float | None = None,
    norm_type: float = 2.0,
    scale_grad_by_freq: bool = False,
    sparse: bool = False,
) -> Call | None:
    if padding_idx is not None or max_norm is not None or scale_grad_by_freq:
        return None
    return Call(_EMBEDDING, input, weight, None)


PARSERS: dict[Any, Callable[..., Call | None]] = {
    functional.linear: _linear,
    functional.conv2d: _conv2d,
    functional.embedding: _embedding,
}
