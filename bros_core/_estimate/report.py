"""The estimate as users see it, with the settings that fit a budget."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel

from bros_core._data import Dataset, DatasetSummary, builtin_summary, summarize
from bros_core._errors import SpecError
from bros_core._estimate.job import Parts, first_step, memory_source, peak_parts
from bros_core._estimate.proxy import PaperProxy, paper_proxy
from bros_core._spec.fit import check_fit, require_builtin
from bros_core._spec.job import JobSpec

_RANK_RATIOS = [percent / 100 for percent in range(1, 101)]


class Budget(BaseModel):
    """Each setting is the largest that fits with the rest of the spec as it is, or null."""

    bytes: int
    fits: bool
    largest_rank_ratio: float | None
    """In hundredths. Null for a solver that does not project."""
    largest_micro_batch_size: int | None


class MemoryEstimate(BaseModel):
    peak_memory_bytes: int
    peak_memory_source: Literal["cuda_allocator", "process_rss"]
    parts: Parts
    parameters: int
    micro_batch_size: int
    budget: Budget | None
    paper_proxy: PaperProxy | None
    """For `gpt`."""


def estimate_memory(
    spec: JobSpec | Mapping[str, Any],
    dataset: Dataset | None = None,
    *,
    budget_bytes: int | None = None,
) -> MemoryEstimate:
    """The `peak_memory_bytes` that a job would report. `device: auto` is taken as a CPU."""
    spec = spec if isinstance(spec, JobSpec) else JobSpec.model_validate(dict(spec))
    summary = builtin_summary(require_builtin(spec)) if dataset is None else summarize(dataset)
    return estimate_from_summary(spec, summary, budget_bytes)


def estimate_from_summary(
    spec: JobSpec, summary: DatasetSummary, budget_bytes: int | None
) -> MemoryEstimate:
    check_fit(spec, summary)
    step, parts, proxy = first_step(spec, summary), peak_parts(spec, summary), None
    if spec.model.name == "gpt":
        sizes = {name: spec.model.size(name) for name in ("width", "sequence_length", "heads")}
        proxy = paper_proxy(**sizes, micro_batch_size=step.micro_batch, rank_ratio=spec.rank_ratio)
    return MemoryEstimate(
        peak_memory_bytes=parts.total(),
        peak_memory_source=memory_source(spec),
        parts=parts,
        parameters=step.lower + step.upper,
        micro_batch_size=step.micro_batch,
        budget=None if budget_bytes is None else _budget(spec, summary, budget_bytes),
        paper_proxy=proxy,
    )


def _budget(spec: JobSpec, summary: DatasetSummary, limit: int) -> Budget:
    def peak(**changes: object) -> int:
        return peak_parts(spec.model_copy(update=changes), summary).total()

    # Memory is not monotonic in the ratio: a block that stops being projected loses its projector.
    ratios = reversed(_RANK_RATIOS) if spec.solver in ("bros", "one_sided") else ()
    sizes = range(1, spec.batch_size + 1)
    fitting = sizes[: bisect_right(sizes, limit, key=lambda size: peak(micro_batch_size=size))]
    return Budget(
        bytes=limit,
        fits=peak() <= limit,
        largest_rank_ratio=next((r for r in ratios if peak(rank_ratio=r) <= limit), None),
        largest_micro_batch_size=next(
            (s for s in reversed(fitting) if _accepted(spec, summary, s)), None
        ),
    )


def _accepted(spec: JobSpec, summary: DatasetSummary, micro_batch_size: int) -> bool:
    try:
        check_fit(spec.model_copy(update={"micro_batch_size": micro_batch_size}), summary)
    except SpecError:
        return False
    return True
