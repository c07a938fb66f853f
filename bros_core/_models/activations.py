"""The count of activations that the two transformers' definitions share. It needs no torch."""

from bros_core._spec import ModelSpec


def transformer_activations(sizes: ModelSpec, positions: int, outputs: int) -> int:
    """At most how many values one sequence leaves, if attention keeps its scores."""
    width, depth, heads, inner = map(sizes.size, ("width", "depth", "heads", "mlp_width"))
    layer = 8 * width + 4 * inner + 3 * heads * positions
    return positions * (depth * layer + 3 * outputs)
