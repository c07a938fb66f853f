"""Ends a run whose variables have blown up."""

import math
from collections.abc import Sequence

from torch import Tensor

from bros_core._engine import total_norm
from bros_core._errors import BrosError, DivergenceError

# Far above any useful iterate, and low enough to catch the variable that blew up first.
_DIVERGED_NORM = 1e10


def checked_norm(step: int, variable: str, tensors: Sequence[Tensor], loss: float = 0.0) -> float:
    """The variable's norm after this step, unless it has diverged."""
    norm = total_norm(tensors)
    if not math.isfinite(loss):
        if step == 1:
            raise BrosError(f"The training loss is {loss} before any update. Check its inputs")
        raise DivergenceError(step, variable, f"gave a training loss of {loss}")
    if not norm < _DIVERGED_NORM:
        raise DivergenceError(step, variable, f"reached a norm of {norm:.3g}")
    return norm
