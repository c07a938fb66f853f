"""Jobs whose weights alone are too large for every worker. No dry run is needed to say so."""

from typing import Any, NamedTuple

from pydantic import ValidationError

from bros_core import JobSpec, SpecError
from bros_core.internal import DatasetSummary, least_memory, merged
from service._records import Worker, queue_of
from service._scheduling.footprints import Shortfall, able_to_run, bound, in_units


class NeverFits(NamedTuple):
    short: Shortfall
    text: str


def never_fits(spec: JobSpec, summary: DatasetSummary, workers: list[Worker]) -> NeverFits | None:
    document, rooms = spec.model_dump(mode="json"), []
    for worker in able_to_run(document, workers):
        on_gpu = bool(worker.gpus) and queue_of(document) != "cpu"
        sizes = worker.gpu_memory_bytes if on_gpu else (worker.memory_bytes or 0,)
        if not sizes or not all(sizes):
            return None
        rooms.append((max(sizes), on_gpu))
    if not rooms or (least := least_memory(spec, summary)) <= max(rooms)[0]:
        return None
    short = Shortfall(least, *max(rooms))
    text = (
        f"Its weights alone take {in_units(least)}, even in bf16, and the largest worker that "
        f"could run it has {in_units(short.available)}{' on a GPU' * short.on_gpu}. "
        f"{_smaller(document, summary, short.available)} Or start a larger worker."
    )
    return NeverFits(short, text)


def _smaller(document: dict[str, Any], summary: DatasetSummary, room: int) -> str:
    """By the generous bound, so a larger model than this may fit too."""
    sizes = {n: size for n in ("width", "mlp_width") if (size := document["model"].get(n))}
    while sizes and min(sizes.values()) >= 16:
        sizes = {name: size // 2 for name, size in sizes.items()}
        try:
            found = bound(JobSpec.model_validate(merged(document, {"model": sizes})), summary)
        except (SpecError, ValidationError):
            continue
        if found and found.cpu_bytes <= room:
            changes = " and ".join(f"model.{name}: {size}" for name, size in sizes.items())
            return f"It would fit with {changes}, and `bros estimate` can tell if a wider one does."
    return "Use a smaller model, and check it with `bros estimate`."
