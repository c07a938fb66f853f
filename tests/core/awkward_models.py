"""Small models made of layers that have misled engines like ours, and their plain training."""

import random

import torch
from torch import nn
from torch.nn.functional import cross_entropy

from bros_core import solve
from tests.core.reference import relative_error

WIDTH, ROWS = 8, 10
SIZES = {"upper": 0.5, "lower": 0.1, "auxiliary": 0.05, "average": 1}


class OnceDifferentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx, inputs):
        ctx.save_for_backward(inputs)
        return inputs.sin()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx, delta):
        return delta * ctx.saved_tensors[0].cos()


class StaleSlope(torch.autograd.Function):
    """Its backward has a graph for δ, but treats the slope as a constant."""

    @staticmethod
    def forward(ctx, inputs):
        ctx.slope = inputs.cos()
        return inputs.sin()

    @staticmethod
    def backward(ctx, delta):
        return delta * ctx.slope


class TwiceDifferentiable(OnceDifferentiable):
    @staticmethod
    def backward(ctx, delta):
        return delta * ctx.saved_tensors[0].cos()


CUSTOM = {"once": OnceDifferentiable, "stale": StaleSlope, "twice": TwiceDifferentiable}
KINDS = ("tanh", "relu", "experts", "late buffer", "hook", "batch norm", "adapter", *CUSTOM)


class Layer(nn.Module):
    """With `plain`, a custom function gives way to torch's own."""

    def __init__(self, kind, plain):
        super().__init__()
        self.kind, self.plain, self.adapted = kind, plain, True
        self.inner, self.outer = nn.Linear(WIDTH, 4 * WIDTH), nn.Linear(4 * WIDTH, WIDTH)
        if kind == "experts":
            self.router = nn.Linear(WIDTH, 1)
        elif kind == "late buffer":
            self.register_buffer("passes", torch.zeros(()))
            self.register_buffer("shift", torch.zeros(4 * WIDTH))
        elif kind == "hook":
            self.inner.weight.register_hook(lambda gradient: gradient.tril())
        elif kind == "batch norm":
            self.norm = nn.BatchNorm1d(4 * WIDTH)
        elif kind == "adapter":
            self.outer.weight.data.zero_()
            self.outer.bias.data.zero_()

    def forward(self, hidden):
        if self.kind == "adapter" and not self.adapted:
            return hidden
        return hidden + self.outer(self.activation(self.inner(hidden), hidden))

    def activation(self, inner, hidden):
        if self.kind in CUSTOM:
            return (torch.sin if self.plain else CUSTOM[self.kind].apply)(3 * inner)
        if self.kind == "experts":
            # Many borders, so that in so small a batch a short step often crosses one.
            chosen = (100 * self.router(hidden)).long() % 4
            return inner.tanh() * (1 + (torch.arange(4 * WIDTH) % 4 == chosen))
        if self.kind == "late buffer":
            if self.training and self.passes.add_(1) % 3 == 0:
                self.shift += 0.3
            return (inner + self.shift).tanh()
        if self.kind == "batch norm":
            return self.norm(inner).tanh()
        return inner.relu() if self.kind == "relu" else inner.tanh()


class Problem:
    """With an adapter, the loss is relative to a pass without it, which comes first or last."""

    def __init__(self, kinds, seed=0, *, plain=False, reference_first=True):
        torch.manual_seed(seed)
        self.layers = nn.Sequential(*(Layer(kind, plain) for kind in kinds))
        self.model = nn.Sequential(nn.Linear(4, WIDTH), self.layers, nn.Linear(WIDTH, 3))
        self._start = [tensor.clone() for tensor in self.model.state_dict().values()]
        self.inputs, self.labels = torch.randn(2, 300, ROWS, 4), torch.randint(3, (2, 300, ROWS))
        self.x, self._reference_first = torch.zeros(ROWS, requires_grad=True), reference_first

    def losses(self, split, step):
        inputs, labels = self.inputs[split, step], self.labels[split, step]
        if all(layer.kind != "adapter" for layer in self.layers):
            logits = self.model(inputs)
        elif self._reference_first:
            logits = -self.reference(inputs) + self.model(inputs)
        else:
            logits = self.model(inputs) - self.reference(inputs)
        return cross_entropy(logits, labels, reduction="none")

    @torch.no_grad()
    def reference(self, inputs):
        for layer in self.layers:
            layer.adapted = False
        try:
            return self.model(inputs) / 2
        finally:
            for layer in self.layers:
                layer.adapted = True

    def g(self, step):
        return (self.x.sigmoid() * self.losses(0, step)).mean()

    def f(self, step):
        return self.losses(1, step).mean()

    def solve(self, steps, **options):
        """Plain steps in full space. Returns the last metrics."""
        constant = dict.fromkeys(("upper", "lower", "auxiliary"), "constant")
        plain = {"rank_ratio": 1, "upper_step": "sgd", "weight_decay": 0, "clip": None}
        return solve(
            self.model,
            self.x,
            train_loss=self.g,
            validation_loss=self.f,
            train_batches=range(steps),
            validation_batches=range(steps),
            **plain | {"steps": steps, "stepsizes": SIZES, "schedule": constant} | options,
        )[-1].metrics

    def train_by_autograd(self, steps):
        """The same steps, by one double backward each."""
        ys = list(self.model.parameters())
        zs, h = list(map(torch.zeros_like, ys)), torch.zeros_like(self.x)
        for step in range(steps):
            slopes = torch.autograd.grad(
                self.g(step), ys, create_graph=True, materialize_grads=True
            )
            along = sum((slope * z).sum() for slope, z in zip(slopes, zs, strict=True))
            *products, mixed = torch.autograd.grad(along, [*ys, self.x], materialize_grads=True)
            self.model.eval()
            targets = torch.autograd.grad(self.f(step), ys, materialize_grads=True)
            self.model.train()
            with torch.no_grad():
                self.x -= SIZES["upper"] * h
                h = -mixed
                for y, z, *own in zip(ys, zs, slopes, products, targets, strict=True):
                    y -= SIZES["lower"] * own[0]
                    z -= SIZES["auxiliary"] * (own[1] - own[2])

    def error_from(self, other):
        """The larger of x's, and that of the change in Y and the buffers."""
        ends = (problem.model.state_dict().values() for problem in (self, other))
        states = [[(a - b).float() for a, b in zip(end, self._start, strict=True)] for end in ends]
        pairs = ([self.x.detach()], [other.x.detach()]), states
        return max(relative_error(*pair) for pair in pairs)


def error(kinds, seed=0, steps=10, reference_first=True, **options):
    ours, theirs = (
        Problem(kinds, seed, plain=plain, reference_first=reference_first)
        for plain in (False, True)
    )
    theirs.train_by_autograd(steps)
    ours.solve(steps, **options)
    return ours.error_from(theirs)


def generated(seed):
    """The arguments of `error`."""
    chance = random.Random(seed)
    return {
        "kinds": chance.choices(KINDS, k=chance.randint(2, 3)),
        "seed": seed,
        "reference_first": chance.random() < 0.5,
        "hvp": chance.choice(["exact", "finite_difference"]),
        "solver": chance.choice(["bros", "one_sided"]),
        "keep_activations": chance.choice([0, 0.5]),
    }
