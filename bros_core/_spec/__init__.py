"""The fields that all jobs have, and the registry that the rest comes from. No torch."""

from bros_core._spec.fit import (
    check_fit,
    held_out_tokens,
    require_builtin,
    split_sizes,
    window_length,
)
from bros_core._spec.installed import NoOptions
from bros_core._spec.job import DatasetSpec, Job
from bros_core._spec.model import ModelSpec
from bros_core._spec.options import Method, OptimizerSpec, Options, Stepsizes, UpperRule
from bros_core._spec.registry import (
    CONTROL,
    MODELS,
    SOLVERS,
    TASKS,
    Registry,
    takes_model,
    takes_solver,
    tasks_of,
)
from bros_core._spec.sizing import device_share, kept_stages
