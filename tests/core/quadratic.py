"""A three-block quadratic bilevel problem whose Hessian is dense, and no Kronecker product."""

import torch
from torch import nn

from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._recursion.problem import Problem


class Quadratic(nn.Module):
    """g = yᵀHy/2 - xᵀCy and f = ‖x‖²/2 + ‖y - target‖²/2, for y all blocks flattened."""

    def __init__(self, shapes=((4, 3), (6, 2), (5, 2))):
        super().__init__()
        self.shapes = shapes
        self.layers = nn.ModuleList(nn.Linear(m, n, bias=False) for m, n in shapes).double()
        size = sum(m * n for m, n in shapes)
        root = torch.randn(size, size).double()
        self.hessian = root @ root.T / size + 0.5 * torch.eye(size)
        self.coupling = torch.randn(3, size).double() / size**0.5
        self.target = 10 * self.coupling.sum(0) + 0.1 * torch.randn(size)
        self.x = torch.randn(3).double().requires_grad_()

    def forward(self):
        return torch.cat([f(torch.eye(f.in_features).double()).flatten() for f in self.layers])

    def g(self, _):
        y = self()
        return y @ self.hessian @ y / 2 - self.x @ self.coupling @ y

    def f(self, _):
        return self.x.square().sum() / 2 + (self() - self.target).square().sum() / 2

    def problem(self, shares=(1,)):
        """g has a micro-batch for each share."""

        def loss(function, shares):
            segments = [Segment(lambda state, s=share: s * function(state)) for share in shares]
            return lambda: [MicroBatch(None, [segment]) for segment in segments]

        return Problem(self, [self.x], loss(self.g, shares), loss(self.f, [1]))

    def product(self, blocks):
        """H applied to m×n blocks with any leading axes."""
        product = join(blocks) @ self.hessian
        parts = product.split([m * n for m, n in self.shapes], dim=-1)
        return [part.unflatten(-1, shape) for part, shape in zip(parts, self.shapes, strict=True)]


def join(blocks):
    return torch.cat([block.flatten(-2) for block in blocks], dim=-1)
