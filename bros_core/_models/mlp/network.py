"""Fully connected classifiers. With no hidden layer, logistic regression."""

from itertools import pairwise
from math import prod

from torch import nn

from bros_core._engine import Segment, SegmentedModel
from bros_core._spec import ModelSpec


class Mlp(SegmentedModel):
    def __init__(self, spec: ModelSpec, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        sizes = [prod(shape), *(spec.size("width") for _ in range(spec.depth or 0))]
        self.layers = nn.Sequential(nn.Flatten())
        for inputs, outputs in pairwise(sizes):
            self.layers.extend([nn.Linear(inputs, outputs), nn.ReLU()])
        self.layers.append(nn.Linear(sizes[-1], classes))

    def segments(self) -> list[Segment]:
        # Its activations are small beside its weights, so recomputation would save little.
        return [Segment(self.layers)]
