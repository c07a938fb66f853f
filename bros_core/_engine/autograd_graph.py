"""Reading an autograd graph, to see what a value depends on."""

from collections.abc import Iterable
from typing import Any

from torch import Tensor

from bros_core._engine.torch_compat import node_number

# A view shares its source's values, so it follows that source however old it is.
_VIEWS = (
    *("View", "Reshape", "Select", "Slice", "Split", "Unbind", "Expand", "Alias", "AsStrided"),
    *("Squeeze", "Unsqueeze", "Permute", "Transpose", "TBackward", "Diagonal"),
)


def reached(roots: Iterable[Any]) -> set[Any]:
    """The nodes behind these tensors or nodes."""
    seen: set[Any] = set()
    waiting = [root.grad_fn if isinstance(root, Tensor) else root for root in roots]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting.extend(following for following, _ in node.next_functions)
    return seen


def leaves(nodes: Iterable[Any]) -> set[int]:
    """The ids of the leaf tensors that get gradients from these nodes."""
    return {id(node.variable) for node in nodes if hasattr(node, "variable")}


def made_between(nodes: Iterable[Any], start: int, end: int) -> list[Any]:
    return [node for node in nodes if start <= node_number(node) < end]


def stale_leaves(nodes: Iterable[Any], since: int) -> set[int]:
    """The leaves that these nodes see through a value that was computed before `since`."""
    old = [node for node in made_between(nodes, 0, since) if not node.name().startswith(_VIEWS)]
    return leaves(reached(old))
