"""Small problems that exercise every kind of layer."""

import torch
from torch import nn
from torch.nn import functional
from transformers.pytorch_utils import Conv1D

from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._recursion.problem import Problem


def _classification(model, segments, inputs, classes, extra_upper=()):
    model.double()
    rows = inputs.shape[1]
    labels = torch.randint(classes, (2, rows))
    x = torch.randn(rows).double().requires_grad_()

    def losses(outputs, split):
        return functional.cross_entropy(outputs, labels[split], reduction="none")

    g = Segment(lambda outputs: (x.softmax(0) * losses(outputs, 0)).sum())
    f = Segment(lambda outputs: losses(outputs, 1).mean() + 0.1 * x.square().sum())
    return Problem(
        model,
        [x, *extra_upper],
        lambda: [MicroBatch(inputs[0], [*segments, g])],
        lambda: [MicroBatch(inputs[1], [*segments, f])],
    )


def _sequential(parts, inputs, extra_upper=()):
    model = nn.Sequential(*parts)
    return _classification(model, [Segment(part) for part in parts], inputs, 3, extra_upper)


def convolutional():
    first = nn.Sequential(nn.Conv2d(3, 8, 3, padding=1), nn.ReLU(inplace=True), nn.Dropout(0.2))
    second = nn.Sequential(
        nn.Conv2d(8, 6, (3, 2), stride=2, dilation=(1, 2), bias=False), nn.BatchNorm2d(6), nn.Tanh()
    )
    head = nn.Sequential(nn.Conv2d(6, 6, 1, groups=2), nn.Flatten(), nn.Linear(24, 3))
    return _sequential([first, second, head], torch.randn(2, 5, 3, 6, 6).double())


def representation():
    """x includes a layer in the middle of the network."""
    parts = [nn.Sequential(nn.Linear(8, 8), nn.Tanh()) for _ in range(2)] + [nn.Linear(8, 3)]
    parts[1].double()
    return _sequential(parts, torch.randn(2, 5, 8).double(), list(parts[1].parameters()))


class _Awkward(nn.Module):
    """Tied, reused, directly used, frozen and unused weights, and PyTorch's own attention."""

    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(7, 8)
        self.shared, self.direct, self.frozen, self.unused = (nn.Linear(8, 8) for _ in range(4))
        self.frozen.requires_grad_(False)
        self.encoder = nn.TransformerEncoderLayer(8, 2, 12, 0.0, "gelu", batch_first=True)

    def middle(self, hidden):
        hidden = self.shared(self.shared(self.frozen(hidden)).tanh())
        return self.direct(hidden).tanh() + hidden * self.direct.weight.mean(0)

    def head(self, hidden):
        return functional.linear(hidden.mean(1), self.embedding.weight)


def awkward():
    model = _Awkward()
    segments = map(Segment, [model.embedding, model.middle, model.encoder, model.head])
    return _classification(model, list(segments), torch.randint(7, (2, 5, 4)), 7)


class _Borrowed(nn.Module):
    """Layers as other libraries write them."""

    def __init__(self):
        super().__init__()
        self.embedding = nn.Embedding(7, 8, padding_idx=0)
        self.wide, self.narrow = Conv1D(12, 8), nn.Parameter(torch.randn(12, 8) / 3)
        nn.init.normal_(self.wide.weight, std=0.3)
        self.attention = nn.MultiheadAttention(8, 2, batch_first=True)

    def middle(self, hidden):
        other = self.wide(hidden).tanh() @ self.narrow
        return (
            self.attention(hidden, other, other)[0] + functional.linear(other, self.narrow)[..., :8]
        )

    def head(self, hidden):
        return hidden.mean(1) @ self.embedding.weight.T


def borrowed():
    model = _Borrowed()
    segments = map(Segment, [model.embedding, model.middle, model.head])
    return _classification(model, list(segments), torch.arange(40).view(2, 5, 4) % 7, 7)


NETWORKS = {each.__name__: each for each in (convolutional, representation, awkward, borrowed)}
