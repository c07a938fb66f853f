"""The layers whose weight can be projected, each as a map that is linear in that weight."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import torch
from torch import Size, Tensor
from torch.nn import functional
from torch.nn.grad import conv2d_input, conv2d_weight

from bros_core._engine.norms import upcast
from bros_core._engine.projection.projectors import Factored, Projector

# With fewer channels than this, stored last, the weight gradient of a strided 1×1 convolution
# writes out of bounds on a CPU (oneDNN issue 6035).
CHANNELS_LAST_WIDTH = 16
_COPIED_AT_ONCE, _TALL = 2**21, 3


class SavedInputs(NamedTuple):
    """What a layer keeps of its inputs for the backward pass: xP, for a projector P."""

    features: Tensor
    projector: Projector


class Layer(ABC):
    """A layer maps `inputs` to outputs, and `delta` is a cotangent of those outputs.

    A `Factored` block is in the projector's coordinates.
    """

    axis: int
    """The axis of inputs and outputs that holds their channels."""

    @abstractmethod
    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor: ...

    @abstractmethod
    def features(self, inputs: Tensor, projector: Projector) -> Tensor: ...

    @abstractmethod
    def add_outputs(
        self, onto: Tensor | None, saved: SavedInputs, block: Factored, scale: float
    ) -> Tensor:
        """Add, in place, the outputs that `scale`·`block` gives as the weight."""

    @abstractmethod
    def input_gradient(self, delta: Tensor, weight: Tensor, shape: Size) -> Tensor:
        """The gradient for inputs of this `shape`, or their features if `weight` is reduced."""

    def bias_gradient(self, delta: Tensor) -> Tensor:
        return delta.movedim(self.axis, -1).unsqueeze(0).sum(tuple(range(delta.ndim)))

    def feature_gradient(
        self, delta: Tensor, projector: Projector, block: Factored, shape: Size
    ) -> Tensor:
        """The gradient for the features, with `block` as the weight."""
        return block.basis.lift(self.input_gradient(delta, block.values, shape), self.axis)

    def add_unprojected(self, onto: Tensor | None, grad: Tensor, projector: Projector) -> Tensor:
        """Turn a gradient for the features into one for the inputs."""
        if onto is None:
            return projector.lift(grad, self.axis)
        return projector.add_lifted(onto, grad, 1.0, self.axis)

    @abstractmethod
    def accumulate(self, grad_buffer: Factored, saved: SavedInputs, delta: Tensor) -> None:
        """Add the weight's gradient, sketched by the buffer's basis, to the buffer's values."""


class _ProjectsInputs(Layer):
    def features(self, inputs: Tensor, projector: Projector) -> Tensor:
        return projector.project(inputs, self.axis)

    def add_outputs(
        self, onto: Tensor | None, saved: SavedInputs, block: Factored, scale: float
    ) -> Tensor:
        reduced = block.basis.project(saved.features, self.axis)
        if scale != 1:
            reduced = reduced * scale
        if onto is None:
            return self.apply(reduced, block.values)
        return self._add_applied(onto, reduced, block.values)

    def _add_applied(self, onto: Tensor, inputs: Tensor, weight: Tensor) -> Tensor:
        return onto.add_(self.apply(inputs, weight))


def _rows(tensor: Tensor) -> Tensor:
    return tensor.reshape(-1, tensor.shape[-1])


def _add_product(total: Tensor, left: Tensor, right: Tensor) -> None:
    if left.dtype == right.dtype == total.dtype:
        total.addmm_(left, right)
    elif rows := _piece(total, left):
        for piece, own in zip(total.split(rows), left.split(rows), strict=True):
            _add_product(piece, own, right)
    else:
        total.add_(left @ right.to(left.dtype))


def _piece(weight: Tensor, like: Tensor) -> int:
    """How many of its rows to upcast at once, or 0 if it is no trouble whole."""
    return rows_at_once(weight) if weight.element_size() < like.element_size() else 0


def rows_at_once(weight: Tensor) -> int:
    """How many of a matrix's rows to copy at once, or 0 for all."""
    # Only tall ones, such as a vocabulary's, are a large share of a model.
    rows = max(_COPIED_AT_ONCE // weight.shape[1], _TALL * weight.shape[1])
    return rows if rows < len(weight) else 0


class Linear(_ProjectsInputs):
    axis = -1

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        bias = None if bias is None else bias.to(inputs.dtype)
        if rows := _piece(weight, inputs):
            outputs = torch.cat([self.apply(inputs, piece) for piece in weight.split(rows)], -1)
            return outputs if bias is None else outputs.add_(bias)
        return functional.linear(inputs, weight.to(inputs.dtype), bias)

    def _add_applied(self, onto: Tensor, inputs: Tensor, weight: Tensor) -> Tensor:
        if _piece(weight, onto):
            return super()._add_applied(onto, inputs, weight)
        onto = onto.contiguous()
        _rows(onto).addmm_(_rows(inputs), weight.T.to(onto.dtype))
        return onto

    def input_gradient(self, delta: Tensor, weight: Tensor, shape: Size) -> Tensor:
        if rows := _piece(weight, delta):
            pieces = zip(delta.split(rows, -1), weight.split(rows), strict=True)
            return reduce(Tensor.add_, (self.input_gradient(*piece, shape) for piece in pieces))
        return delta @ weight.to(delta.dtype)

    def accumulate(self, grad_buffer: Factored, saved: SavedInputs, delta: Tensor) -> None:
        reduced = _rows(grad_buffer.basis.project(saved.features, -1))
        _add_product(grad_buffer.values, _rows(delta).T, reduced)


@dataclass(frozen=True)
class Convolution(_ProjectsInputs):
    geometry: tuple[Any, Any, Any]
    """Stride, padding and dilation."""
    axis = 1

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        bias = None if bias is None else bias.to(inputs.dtype)
        return functional.conv2d(inputs, weight.to(inputs.dtype), bias, *self.geometry)

    def input_gradient(self, delta: Tensor, weight: Tensor, shape: Size) -> Tensor:
        size = (shape[0], weight.shape[1], *shape[2:])
        pulled: Tensor = conv2d_input(size, weight.to(delta.dtype), delta, *self.geometry)
        return pulled

    def accumulate(self, grad_buffer: Factored, saved: SavedInputs, delta: Tensor) -> None:
        reduced = grad_buffer.basis.project(saved.features)
        if reduced.shape[1] < CHANNELS_LAST_WIDTH and grad_buffer.values.shape[2:] == (1, 1):
            reduced = reduced.contiguous()
        grad_buffer.values.add_(
            conv2d_weight(reduced, grad_buffer.values.shape, delta, *self.geometry)
        )


class _ProjectsOutputs(Layer):
    """Axis 1 of its weight is the output side, so its features are its inputs themselves."""

    axis = -1

    def features(self, inputs: Tensor, projector: Projector) -> Tensor:
        return inputs

    def add_outputs(
        self, onto: Tensor | None, saved: SavedInputs, block: Factored, scale: float
    ) -> Tensor:
        rows = self._reduced_outputs(saved.features, block.values).mul_(scale)
        pushed = saved.projector.lift(block.basis.lift(rows, -1), -1)
        return pushed if onto is None else onto.add_(pushed)

    def _reduced_outputs(self, inputs: Tensor, weight: Tensor) -> Tensor:
        return self.apply(inputs, weight)

    def add_unprojected(self, onto: Tensor | None, grad: Tensor, projector: Projector) -> Tensor:
        return grad if onto is None else onto.add_(grad)


class Transposed(_ProjectsOutputs):
    """xW, with W stored as inputs by outputs, as in GPT-2's `Conv1D`."""

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        return LINEAR.apply(inputs, weight.T, bias)

    def input_gradient(self, delta: Tensor, weight: Tensor, shape: Size) -> Tensor:
        return LINEAR.apply(delta, weight)

    def feature_gradient(
        self, delta: Tensor, projector: Projector, block: Factored, shape: Size
    ) -> Tensor:
        return self.input_gradient(
            block.basis.project(projector.project(delta, -1), -1), block.values, shape
        )

    def accumulate(self, grad_buffer: Factored, saved: SavedInputs, delta: Tensor) -> None:
        reduced = grad_buffer.basis.project(saved.projector.project(_rows(delta)))
        _add_product(grad_buffer.values, _rows(saved.features).T, reduced)


@dataclass(frozen=True)
class Embedding(_ProjectsOutputs):
    padding: int | None
    """A token whose row has no derivative."""
    dtype: torch.dtype
    """Of its outputs."""

    def apply(self, inputs: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
        return functional.embedding(inputs, weight).to(self.dtype)

    def _reduced_outputs(self, inputs: Tensor, weight: Tensor) -> Tensor:
        return self._unpadded(self.apply(inputs, weight), inputs)

    def _unpadded(self, rows: Tensor, tokens: Tensor) -> Tensor:
        return rows if self.padding is None else rows * (tokens != self.padding)[..., None]

    def input_gradient(self, delta: Tensor, weight: Tensor, shape: Size) -> Tensor:
        raise TypeError("Token ids have no gradient")

    def accumulate(self, grad_buffer: Factored, saved: SavedInputs, delta: Tensor) -> None:
        tokens = saved.features.flatten()
        reduced = self._unpadded(
            grad_buffer.basis.project(saved.projector.project(_rows(delta))), tokens
        )
        values = grad_buffer.values
        if (rows := _piece(values, reduced)) == 0:
            _add_rows(values, tokens, reduced)
            return
        for number, piece in enumerate(values.split(rows)):
            own = reduced * (tokens // rows == number)[:, None]
            _add_rows(piece, (tokens - number * rows).clamp(0, len(piece) - 1), own)


def _add_rows(stored: Tensor, places: Tensor, rows: Tensor) -> None:
    # In half precision, a common token's sum would soon stop growing.
    total = upcast(stored)
    total.index_add_(0, places, rows.to(total.dtype))
    if total is not stored:
        stored.copy_(total)


class Call(NamedTuple):
    layer: Layer
    inputs: Tensor
    weight: Tensor
    bias: Tensor | None


LINEAR, TRANSPOSED = Linear(), Transposed()
