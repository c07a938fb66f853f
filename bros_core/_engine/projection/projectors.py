"""Random m×r projectors P with E[P Pᵀ] = I, applied along one axis of a tensor."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine.random_tensors import fill_normal, fill_signs, permutation

_CPU = torch.device("cpu")


class Projector(ABC):
    def reduced(self, shape: torch.Size) -> tuple[int, ...]:
        """The shape of a block of this shape, once projected."""
        return tuple(shape)

    @abstractmethod
    def project(self, full: Tensor, axis: int = 1) -> Tensor:
        """Pᵀ: shrink `axis` from m to r."""

    @abstractmethod
    def lift(self, reduced: Tensor, axis: int = 1) -> Tensor:
        """P: grow `axis` from r to m."""

    def add_lifted(self, full: Tensor, reduced: Tensor, scale: float, axis: int = 1) -> Tensor:
        """In place, full += scale·P·reduced."""
        return full.add_(self.lift(reduced, axis), alpha=scale)


class _Identity(Projector):
    def project(self, full: Tensor, axis: int = 1) -> Tensor:
        return full

    def lift(self, reduced: Tensor, axis: int = 1) -> Tensor:
        return reduced


IDENTITY = _Identity()


def _multiply(tensor: Tensor, matrix: Tensor, axis: int) -> Tensor:
    matrix = matrix.to(tensor.dtype)
    if axis in (-1, tensor.ndim - 1):
        return tensor @ matrix
    return (tensor.movedim(axis, -1) @ matrix).movedim(-1, axis)


class Dense(Projector):
    __match_args__ = ("matrix",)

    def __init__(self, matrix: Tensor) -> None:
        self._matrix = matrix

    @property
    def matrix(self) -> Tensor:
        return self._matrix

    def reduced(self, shape: torch.Size) -> tuple[int, ...]:
        return (shape[0], self._matrix.shape[1], *shape[2:])

    def project(self, full: Tensor, axis: int = 1) -> Tensor:
        return _multiply(full, self.matrix, axis)

    def lift(self, reduced: Tensor, axis: int = 1) -> Tensor:
        return _multiply(reduced, self.matrix.T, axis)

    def then(self, inner: "Dense") -> "Dense":
        """The two projections as one."""
        return Dense(self.matrix.to(inner.matrix.dtype) @ inner.matrix)

    def add_lifted(self, full: Tensor, reduced: Tensor, scale: float, axis: int = 1) -> Tensor:
        if not full.is_contiguous():
            return super().add_lifted(full, reduced, scale, axis)
        matrix, reduced = self.matrix.to(full.dtype), reduced.to(full.dtype)
        m, r = matrix.shape
        if axis in (-1, full.ndim - 1):
            full.view(-1, m).addmm_(reduced.reshape(-1, r), matrix.T, alpha=scale)
        else:
            rows = full.shape[:axis].numel()
            full.view(rows, m, -1).baddbmm_(
                matrix.expand(rows, m, r), reduced.reshape(rows, r, -1), alpha=scale
            )
        return full


class Shuffled(Dense):
    """A Haar projector with its rows in a random order and with random signs, made for each use.

    That is a Haar projector again, and E[PPᵀ] = I whatever the first one was. So blocks that
    shuffle one matrix have the same expected products as blocks that each draw their own.
    """

    def __init__(self, shared: Dense, generator: torch.Generator) -> None:
        super().__init__(matrix := shared.matrix)
        self._order = permutation(len(matrix), generator, matrix.device)
        self._signs = fill_signs(matrix.new_empty(len(matrix), 1), generator)

    @property
    def matrix(self) -> Tensor:
        return self._matrix.index_select(0, self._order).mul_(self._signs)


@dataclass(frozen=True)
class Coordinates(Projector):
    """r of the m unit vectors, scaled by sqrt(m/r)."""

    indices: Tensor
    size: int

    @property
    def _gain(self) -> float:
        return sqrt(self.size / len(self.indices))

    def reduced(self, shape: torch.Size) -> tuple[int, ...]:
        return (shape[0], len(self.indices), *shape[2:])

    def _spread(self, shape: torch.Size, axis: int) -> Tensor:
        # gather and scatter beat index_select and index_add severalfold on a last axis.
        trailing = (1,) * (len(shape) - 1 - axis % len(shape))
        reduced = list(shape)
        reduced[axis] = len(self.indices)
        return self.indices.view(-1, *trailing).expand(reduced)

    def project(self, full: Tensor, axis: int = 1) -> Tensor:
        return full.gather(axis, self._spread(full.shape, axis)).mul_(self._gain)

    def lift(self, reduced: Tensor, axis: int = 1) -> Tensor:
        shape = list(reduced.shape)
        shape[axis] = self.size
        return self.add_lifted(reduced.new_zeros(shape), reduced, 1.0, axis)

    def add_lifted(self, full: Tensor, reduced: Tensor, scale: float, axis: int = 1) -> Tensor:
        scaled = reduced.to(full.dtype) * (scale * self._gain)
        return full.scatter_add_(axis, self._spread(full.shape, axis), scaled)


@dataclass(frozen=True)
class Reversed(Projector):
    """`gain`·Pᵀ. As the basis of a full-size Z, it stands for `gain`·PᵀZ without forming that."""

    projector: Projector
    gain: Tensor

    def project(self, full: Tensor, axis: int = 1) -> Tensor:
        return self.projector.lift(full * self.gain, axis)

    def lift(self, reduced: Tensor, axis: int = 1) -> Tensor:
        return self.projector.project(reduced, axis) * self.gain


class Factored(NamedTuple):
    """The block `basis`·`values`, kept as its factors."""

    basis: Projector
    values: Tensor

    def add_to(self, full: Tensor, scale: float) -> Tensor:
        return self.basis.add_lifted(full, self.values, scale)


def haar(
    m: int, r: int, generator: torch.Generator, dtype: torch.dtype, device: torch.device = _CPU
) -> Projector:
    """sqrt(m/r) times the first r columns of a uniformly random orthogonal matrix.

    It is drawn in float32 or better, and then held as `dtype`.
    """
    precise = torch.promote_types(dtype, torch.float32)
    gaussian = fill_normal(torch.empty(m, r, dtype=precise, device=device), generator)
    # Cholesky QR is the faster, but squares the condition number, which grows as r nears m.
    if m >= 32 and 2 * r <= m:
        # It cannot fail here, and a check would wait for the device.
        triangle = torch.linalg.cholesky_ex(gaussian.T @ gaussian, upper=True).L
        basis = torch.linalg.solve_triangular(triangle, gaussian, upper=True, left=False)
    else:
        basis, triangle = torch.linalg.qr(gaussian)
        basis = basis * torch.ones_like(basis[0]).copysign(triangle.diagonal())
    return Dense(basis.mul_(sqrt(m / r)).to(dtype))


def coordinate(
    m: int, r: int, generator: torch.Generator, dtype: torch.dtype, device: torch.device = _CPU
) -> Projector:
    return Coordinates(permutation(m, generator, device)[:r].sort().values, m)


SAMPLERS = {"haar": haar, "coordinate": coordinate}
