"""The memory that a job needs: a generous bound from its sizes alone, or a rehearsal's estimate."""

from math import prod
from typing import Any, NamedTuple, Self

from bros_core import JobSpec, MemoryEstimate
from bros_core.internal import MODELS, SOLVERS, TASKS, DatasetSummary, models_of
from service._records import Source, Worker, queue_of

_MIB = 2**20
_RUNTIME, _CUDA_CONTEXT, _ROW = 900 * _MIB, 512 * _MIB, 1000
# Y, Z, their moments and a step's directions, in float32, with what the allocator holds back.
_PER_PARAMETER = 80
# Likewise for a value of the forward pass, which second derivatives keep several times.
_PER_ACTIVATION = 28


class Footprint(NamedTuple):
    source: Source
    cpu_bytes: int = 0
    """Of all its ranks, when it runs on a CPU."""
    gpu_bytes: int = 0
    """Of each GPU."""
    host_bytes: int = 0
    """Of main memory, when it runs on GPUs."""

    @classmethod
    def at_most(cls, size: int) -> Self:
        return cls("bound", size, size, size)

    def shown(self, queue: str) -> int | None:
        return (self.gpu_bytes if queue == "gpu" else self.cpu_bytes) or None

    def main_bytes(self, queue: str, has_gpus: bool) -> int:
        if has_gpus and queue != "cpu":
            return self.host_bytes
        # With no GPU, a job that asks for one fails before it builds anything.
        return 0 if queue == "gpu" else self.cpu_bytes


class Shortfall(NamedTuple):
    needed: int
    available: int
    on_gpu: bool


def shortfall(footprint: Footprint, spec: dict[str, Any], worker: Worker) -> Shortfall | None:
    """Why the job would not fit this worker even if it were idle. As the store's claim decides."""
    queue, devices = queue_of(spec), spec.get("devices", 1)
    cards = sorted((size or 2**62 for size in worker.gpu_memory_bytes), reverse=True)
    if queue != "cpu" and devices <= len(cards) and footprint.gpu_bytes > cards[devices - 1]:
        return Shortfall(footprint.gpu_bytes, cards[devices - 1], on_gpu=True)
    main = footprint.main_bytes(queue, bool(worker.gpus))
    if worker.memory_bytes and main > worker.memory_bytes:
        return Shortfall(main, worker.memory_bytes, on_gpu=False)
    return None


def bound(spec: JobSpec, summary: DatasetSummary) -> Footprint | None:
    """It takes microseconds. None if a plug-in or a pretrained model hides the sizes."""
    if spec.task not in TASKS.builtin or spec.solver not in SOLVERS.builtin:
        return None
    shape, outputs = summary.feature_shape, summary.vocabulary_size or len(summary.classes)
    size = _RUNTIME + 2 * sum(sum(each.values()) for each in summary.tokens.values())
    size += sum(summary.rows.values()) * (_ROW + 8 * prod(shape))
    for model in models_of(spec).values():
        if not (parameters := MODELS[model.name].parameters(model, prod(shape), outputs)):
            return None
        size += _PER_PARAMETER * parameters
        size += _PER_ACTIVATION * spec.batch_size * _activations(model, tuple(shape), outputs)
    size += sum(TASKS[spec.task].extras(spec, summary, 0, 0))
    return Footprint.at_most(min(size * spec.devices, 2**61))


def from_estimate(estimate: MemoryEstimate, spec: JobSpec, summary: DatasetSummary) -> Footprint:
    """The estimate is one for a CPU, whose parts also give the figures for a GPU."""
    parts, outside = estimate.parts, TASKS[spec.task].extras(spec, summary, 0, 0).state
    tensors = parts.state + parts.directions + parts.activations - outside
    # A model is built in main memory, and then moved.
    host = parts.runtime + parts.data + outside + 4 * estimate.parameters
    on_cpu = estimate.peak_memory_bytes * spec.devices
    return Footprint("estimate", on_cpu, tensors + _CUDA_CONTEXT, host * spec.devices)


def weights_dominate(spec: JobSpec) -> bool:
    """Whether the parameters outweigh a batch, so that a smaller batch would change little."""
    parameters = MODELS[spec.model.name].parameters(spec.model, 1, 1)
    examples = spec.micro_batch_size or spec.batch_size
    return parameters > examples * _activations(spec.model, (32, 32), 1)


def in_units(size: int) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / _MIB:.0f} MiB"


def _activations(model: Any, shape: tuple[int, ...], outputs: int) -> int:
    """The values that one example leaves in a forward pass, from above."""
    width, pixels = model.width or 0, prod(shape[:2])
    positions = model.sequence_length or (
        -(-pixels // model.patch_size**2) if model.patch_size else 1
    )
    layer = 8 * width + 4 * (model.mlp_width or 0) + 3 * (model.heads or 0) * positions
    convolved = 24 * width * pixels // (model.stem_stride or model.patch_size or 1) ** 2
    maps = convolved if model.stem_stride or model.patch_size else 0
    return int(positions * ((model.depth or 0) * layer + 3 * outputs) + maps + 2 * prod(shape))
