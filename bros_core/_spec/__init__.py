"""The fields that all jobs have, and the registry that the rest comes from. No torch."""

from bros_core._spec.defaults import (
    FIXED_MODEL_SOLVER,
    fixed_model_defaults,
    sourced_model,
    tunes_plain_rule,
)
from bros_core._spec.fit import check_fit, check_text, held_out_tokens, require_builtin, split_sizes
from bros_core._spec.fit import check_fixed_model, window_length
from bros_core._spec.job import DatasetSpec, Job, device_share, models_of, named_fields, step_counts
from bros_core._spec.model import Lora, ModelSpec
from bros_core._spec.options import Method, OptimizerSpec, Options, Stepsizes, UpperRule
from bros_core._spec.options import ADAPTIVE, kept_segments, plain_optimizer, section_of
from bros_core._spec.registry import CONTROL, MODELS, SOLVERS, TASKS, Registry, takes_model
from bros_core._spec.registry import takes_solver, tasks_of
from bros_core._spec.defaults import whitened_defaults
