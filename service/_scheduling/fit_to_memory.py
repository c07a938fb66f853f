"""Finds a change to a spec with which it would fit. Each one that it offers has had a dry run."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from pydantic import ValidationError

from bros_core import JobSpec, MemoryEstimate, SpecError
from bros_core.internal import MODELS, DatasetSummary, estimate_from_summary, merged
from service._scheduling.footprints import Shortfall, from_estimate

_MAX_TRIES = 6
NONE_FOUND = "No change of settings was found that fits. Use a smaller model, batch or dataset."


def advice(spec: JobSpec, summary: DatasetSummary, short: Shortfall, has_gpus: bool) -> str:
    def needed(changes: dict[str, Any]) -> int:
        document = merged(spec.model_dump(mode="json"), changes, {"device": "cpu"})
        other = JobSpec.model_validate(document)
        found = from_estimate(estimate_from_summary(other, summary, None), other, summary)
        on_gpus = found.gpu_bytes if short.on_gpu else found.host_bytes
        return on_gpus if has_gpus else found.cpu_bytes

    with suppress(SpecError):
        for changes in islice(_candidates(spec, summary, short), _MAX_TRIES):
            with suppress(SpecError, ValidationError):
                if needed(changes) <= short.available:
                    return f"It would fit with {' and '.join(_as_text(changes))}."
    return NONE_FOUND


def _candidates(
    spec: JobSpec, summary: DatasetSummary, short: Shortfall
) -> Iterator[dict[str, Any]]:
    """Those that change the result least come first."""
    ranks = 1 if short.on_gpu else spec.devices
    if ranks > 1 and short.needed // ranks <= short.available:
        yield {"devices": short.available // (short.needed // ranks)}
    there = spec.model_copy(update={"device": "cuda" if short.on_gpu else "cpu"})
    estimate = estimate_from_summary(
        there, summary, budget := _budget(there, summary, short, ranks)
    )
    if estimate.budget and estimate.budget.changes:
        yield estimate.budget.changes
    if "lora" in MODELS[spec.model.name].presets[spec.model.preset] and not spec.model.lora:
        yield {"model": {"lora": {"rank": 8}}}
    yield from islice(_narrower(spec, estimate, budget), 2)
    if summary.kind == "labelled":
        rows = spec.dataset.train_size or summary.rows["train"]
        yield from ({"dataset": {"train_size": rows // part}} for part in (4, 16) if rows > part)


def _budget(spec: JobSpec, summary: DatasetSummary, short: Shortfall, ranks: int) -> int:
    """For one rank's estimate, which on a GPU leaves out the CUDA context."""
    if not short.on_gpu:
        return short.available // ranks
    context = short.needed - estimate_from_summary(spec, summary, None).peak_memory_bytes
    return max(1, short.available - context)


def _narrower(spec: JobSpec, estimate: MemoryEstimate, budget: int) -> Iterator[dict[str, Any]]:
    """Halves the widths, and skips those that fail even if memory falls with their square."""
    sizes = spec.model.model_dump(include={"width", "mlp_width"}, exclude_none=True)
    fixed = estimate.parts.runtime + estimate.parts.data
    scaling = estimate.peak_memory_bytes - fixed
    while sizes and min(sizes.values()) >= 16 and fixed < budget:
        sizes, scaling = {name: size // 2 for name, size in sizes.items()}, scaling // 4
        if fixed + scaling <= budget:
            yield {"model": sizes}


def _as_text(changes: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in changes.items():
        if isinstance(value, dict):
            yield from _as_text(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}: {value if isinstance(value, str) else json.dumps(value)}"
