"""A generous upper bound on a job's memory, from what its models declare."""

from math import prod

from bros_core._catalog import JobSpec
from bros_core._data import DatasetSummary
from bros_core._spec import MODELS, SOLVERS, TASKS, ModelSpec, models_of

_RUNTIME, _PER_ROW = 900 * 2**20, 1000
# Y, Z, their moments and a step's directions, in float32, with what the allocator holds back.
_PER_PARAMETER = 80
# Likewise for a value of the forward pass, which second derivatives keep several times.
_PER_ACTIVATION = 28


def memory_bound(spec: JobSpec, summary: DatasetSummary) -> int | None:
    """Bytes for all ranks, in microseconds. None where only a dry run can tell.

    That is so for a plug-in, and for a model that does not declare both its parameters and its
    activations.
    """
    if spec.task not in TASKS.builtin or spec.solver not in SOLVERS.builtin:
        return None
    shape, outputs = tuple(summary.feature_shape), summary.vocabulary_size or len(summary.classes)
    size = _RUNTIME + 2 * sum(sum(each.values()) for each in summary.tokens.values())
    size += sum(summary.rows.values()) * (_PER_ROW + 8 * prod(shape))
    for model in models_of(spec).values():
        parameters = MODELS[model.name].parameters(model, prod(shape), outputs)
        activations = _activations(model, shape, outputs)
        if not parameters or activations is None:
            return None
        size += _PER_PARAMETER * parameters + _PER_ACTIVATION * spec.batch_size * activations
    return (size + sum(TASKS[spec.task].extras(spec, summary, 0, 0))) * spec.devices


def least_memory(spec: JobSpec, summary: DatasetSummary) -> int:
    """Bytes that each rank needs under any settings: its model's weights in bf16, or else 0."""
    shape, outputs = tuple(summary.feature_shape), summary.vocabulary_size or len(summary.classes)
    return 2 * MODELS[spec.model.name].parameters(spec.model, prod(shape), outputs)


def weights_dominate(spec: JobSpec) -> bool:
    """Whether the parameters are known to outweigh a batch, so a smaller one would do little."""
    parameters = MODELS[spec.model.name].parameters(spec.model, 1, 1)
    activations = _activations(spec.model, (32, 32), 1)
    examples = spec.micro_batch_size or spec.batch_size
    return activations is not None and parameters > examples * activations


def _activations(model: ModelSpec, shape: tuple[int, ...], outputs: int) -> int | None:
    """For one example, with its input."""
    count = MODELS[model.name].activations
    return count(model, shape, outputs) + 2 * prod(shape) if count else None
