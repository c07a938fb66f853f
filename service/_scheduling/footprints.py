"""The memory that a job needs: a generous bound from its sizes alone, or a dry run's estimate."""

from typing import Any, NamedTuple

from bros_core import JobSpec, MemoryEstimate
from bros_core.internal import MODELS, TASKS, DatasetSummary, memory_bound
from service._records import Footprint, Worker, queue_of
from service._store import Offer

_MIB = 2**20
_CUDA_CONTEXT = 512 * _MIB


class Shortfall(NamedTuple):
    needed: int
    available: int
    on_gpu: bool


def able_to_run(spec: dict[str, Any], workers: list[Worker]) -> list[Worker]:
    queue, devices = queue_of(spec), spec.get("devices", 1)
    return [each for each in workers if Offer(each.queues, each.gpus).runs(queue, devices)]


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
    size = memory_bound(spec, summary)
    return None if size is None else Footprint.at_most(min(size, 2**61))


def from_estimate(estimate: MemoryEstimate, spec: JobSpec, summary: DatasetSummary) -> Footprint:
    """The estimate is one for a CPU, whose parts also give the figures for a GPU."""
    parts, outside = estimate.parts, TASKS[spec.task].extras(spec, summary, 0, 0).state
    tensors = parts.state + parts.directions + parts.activations - outside
    # A model is built in main memory, and then moved.
    loads_narrow = spec.storage == "bf16" and MODELS[spec.model.name].loads_in_bf16
    host = parts.runtime + parts.data + outside + (2 if loads_narrow else 4) * estimate.parameters
    on_cpu = estimate.peak_memory_bytes * spec.devices
    return Footprint("estimate", on_cpu, tensors + _CUDA_CONTEXT, host * spec.devices)


def in_units(size: int) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / _MIB:.0f} MiB"
