"""How many values each built-in model holds, as parameters and as activations.

The activation counts follow what PyTorch's operations save for a backward pass. Those of second
derivatives were read off live tensors, and the tests hold all of them to such a count.
"""

from collections.abc import Callable
from itertools import pairwise
from math import ceil, prod
from typing import NamedTuple

from bros_core._spec.model import ModelSpec


class Weight(NamedTuple):
    size: int
    inputs: int = 0
    """The side that can be projected, if there is one."""
    features: int = 0
    """The values of one example that its layer keeps, before projection."""


class StageSize(NamedTuple):
    """All but `weights` are for one example."""

    weights: list[Weight]
    output: int
    saved: float
    """What a first-order graph keeps, other than the layers' features."""
    working: float
    """What its backward pass adds for a moment."""
    graph: tuple[float, float]
    """What a second-order graph keeps, for one query and for two."""
    peak: tuple[float, float]
    """The same at its fullest, while the queries are answered."""


class Footprint(NamedTuple):
    stages: list[StageSize]
    width: int | None = None
    tokens: int = 0


def _plain(weights: list[Weight], output: int, saved: float, working: float) -> StageSize:
    """A stage whose second derivatives need the usual multiple of its first."""
    first = saved + sum(weight.features for weight in weights)
    graph = 2.2 * first, 2.6 * first
    return StageSize(
        weights, output, saved, working, graph, (graph[0] + 2 * working, graph[1] + 3 * working)
    )


def _linear(inputs: int, outputs: int, tokens: int = 1) -> Weight:
    return Weight(inputs * outputs, inputs, tokens * inputs)


def _head(weights: list[Weight], hidden: int, logits: int) -> StageSize:
    graph = 4 * hidden + 4 * logits, 5 * hidden + 5 * logits
    peak = graph[0] + 2 * hidden + 4 * logits, graph[1] + 2 * hidden + 4 * logits
    return StageSize(weights, 0, hidden + logits, 2 * hidden + 2 * logits, graph, peak)


def _mlp(spec: ModelSpec, shape: tuple[int, ...], classes: int) -> Footprint:
    sizes = [prod(shape), *(spec.size("width") for _ in range(spec.depth or 0)), classes]
    weights = [_linear(*pair) for pair in pairwise(sizes)] + [Weight(sum(sizes[1:]))]
    hidden = sum(sizes[1:])
    graph = sizes[0] + 4 * hidden, sizes[0] + 5 * hidden
    peak = graph[0] + 3 * max(sizes[1:]), graph[1] + 3 * max(sizes[1:])
    return Footprint([StageSize(weights, 0, classes, 3 * max(sizes[1:]), graph, peak)])


def _transformer(spec: ModelSpec, tokens: int) -> list[StageSize]:
    width, inner, gpt = spec.size("width"), spec.size("mlp_width"), spec.name == "gpt"
    hidden, wide, scores = tokens * width, tokens * inner, spec.size("heads") * tokens**2
    # Rotary positions, the RMS norm and the gate each keep more than the ViT's parts do.
    extra, gate = (hidden, wide) if gpt else (0, 0)
    masks = hidden if spec.dropout else 0
    attention = StageSize(
        [_linear(width, 3 * width, tokens), Weight(width**2, width), Weight(6 * width)],
        hidden,
        saved=5 * hidden + 3 * extra + masks,
        working=6 * hidden + 2 * extra,
        graph=(12 * hidden + 6 * extra + 2.3 * scores, 15 * hidden + 7 * extra + 3.3 * scores),
        peak=(17 * hidden + 4 * extra + 9 * scores, 20 * hidden + 4 * extra + 9 * scores),
    )
    feed_forward = StageSize(
        [
            _linear(width, (1 + gpt) * inner, tokens),
            _linear(inner, width, tokens),
            Weight(width + inner),
        ],
        hidden,
        saved=hidden + extra + wide + 2 * gate + masks,
        working=2 * hidden + 2 * wide + gate,
        graph=(
            5.5 * hidden + 3 * extra + 4 * wide + 8 * gate,
            6 * hidden + 4 * extra + 4 * wide + 10 * gate,
        ),
        peak=(
            8 * hidden + 3 * extra + 9 * wide + 5 * gate,
            10 * hidden + 3 * extra + 10 * wide + 8 * gate,
        ),
    )
    return [attention, feed_forward] * spec.size("depth")


def _gpt(spec: ModelSpec, shape: tuple[int, ...], vocabulary: int) -> Footprint:
    tokens, width = spec.size("sequence_length"), spec.size("width")
    embedding = _plain([Weight(vocabulary * width, width)], tokens * width, 0, tokens * width)
    head = _head([Weight(width)], 2 * tokens * width, tokens * vocabulary)
    return Footprint([embedding, *_transformer(spec, tokens), head], width, tokens)


def _vit(spec: ModelSpec, shape: tuple[int, ...], classes: int) -> Footprint:
    channels, *sides = shape
    width, half_patch = spec.size("width"), spec.size("patch_size") // 2
    stem, halved = max(16, width // 8), [ceil(side / 2) for side in sides]
    tokens, stem_output = prod(side // half_patch for side in halved), stem * prod(halved)
    weights = [
        Weight(9 * channels * stem, channels),
        Weight(half_patch**2 * stem * width, stem, stem_output),
        Weight(tokens * width),
    ]
    embedding = _plain(weights, tokens * width, stem_output, stem_output + 2 * tokens * width)
    head = _head([_linear(width, classes)], tokens * width // 2, classes)
    return Footprint([embedding, *_transformer(spec, tokens), head], width, tokens)


def _resnet(spec: ModelSpec, shape: tuple[int, ...], classes: int) -> Footprint:
    width, sides = spec.size("width"), [ceil(side / spec.size("stem_stride")) for side in shape[1:]]
    output = width * prod(sides)
    stages = [_plain([Weight(9 * shape[0] * width, shape[0])], output, 2 * output, 2 * output)]
    for stride in (1, 1, 2, 1, 2, 1, 2, 1):
        inputs, width, sides = width, stride * width, [ceil(side / stride) for side in sides]
        output = width * prod(sides)
        weights = [
            Weight(9 * inputs * width, inputs),
            Weight(9 * width**2, width),
            Weight(4 * width),
        ]
        if stride > 1:
            weights.append(Weight(inputs * width, inputs))
        # Each ReLU keeps the next convolution's input whole, whatever that layer keeps.
        saved, working = (3 + stride) * output, (1 + 2 * stride) * output
        graph = 2 * saved + 2 * output, 2 * saved + 4 * output
        peak = graph[0] + 4 * working, graph[1] + 5 * working
        stages.append(StageSize(weights, output, saved, working, graph, peak))
    return Footprint([*stages, _head([_linear(width, classes)], output // 2, classes)])


# Each takes what the model's constructor does.
FOOTPRINTS: dict[str, Callable[[ModelSpec, tuple[int, ...], int], Footprint]] = {
    "logistic": _mlp,
    "mlp": _mlp,
    "vit": _vit,
    "gpt": _gpt,
    "resnet18": _resnet,
}
