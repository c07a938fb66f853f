"""What a pass wants of its next backward passes."""

from dataclasses import dataclass


@dataclass
class BackwardMode:
    tangents_only: bool = False
    """The first backward pass needs a graph but no values, and the second only δ's gradient."""
