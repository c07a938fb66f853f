"""BROS as a library. The names in `__all__` are its public surface; all modules are private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bros_core._catalog import JobSpec
from bros_core._data import from_arrays, read_dataset
from bros_core._errors import BrosError, DataError, DivergenceError, SpecError
from bros_core._estimate import MemoryEstimate, estimate_memory, paper_proxy
from bros_core._plugins import ModelPlugin, Objective, TaskContext, TaskPlugin
from bros_core._result import Progress, Result

if TYPE_CHECKING:
    from bros_core._predicting import Prediction, predict
    from bros_core._running import Hypergradient, hypergradient, run, solve

__all__ = [
    "BrosError",
    "DataError",
    "DivergenceError",
    "Hypergradient",
    "JobSpec",
    "MemoryEstimate",
    "ModelPlugin",
    "Objective",
    "Prediction",
    "Progress",
    "Result",
    "SpecError",
    "TaskContext",
    "TaskPlugin",
    "estimate_memory",
    "from_arrays",
    "hypergradient",
    "paper_proxy",
    "predict",
    "read_dataset",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    # These import torch, which the service and the command line must not load.
    if name in ("run", "solve", "hypergradient", "Hypergradient"):
        return getattr(import_module("bros_core._running"), name)
    if name in ("predict", "Prediction"):
        return getattr(import_module("bros_core._predicting"), name)
    raise AttributeError(f"module 'bros_core' has no attribute {name!r}")
