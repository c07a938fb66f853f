"""Why a queued job has not started."""

from service._records import Worker, queue_of
from service._scheduling.footprints import able_to_run, in_units, shortfall
from service._scheduling.oversized import find_oversize, too_large
from service._store import JobFootprint

_ESTIMATING = "Its memory is being estimated, which takes some seconds."


def waiting_reason(job: JobFootprint, workers: list[Worker], broker_up: bool | None) -> str:
    if not workers:
        return "No worker is running. Start one with `bros worker`."
    queue, devices = queue_of(job.spec), job.spec.get("devices", 1)
    if not (able := able_to_run(job.spec, [each for each in workers if each.slots])):
        if foreign_workers := [each for each in workers if not each.slots]:
            return _cut_off(foreign_workers)
        if queue == "cpu":
            return "No running worker takes the cpu queue."
        return f"No running worker has {'a GPU' if devices == 1 else f'{devices} GPUs'}."
    if not (footprint := job.footprint):
        return _ESTIMATING
    if closest := find_oversize(footprint, job.spec, able):
        return _ESTIMATING if footprint.source == "bound" else too_large(job, closest.short)
    able = [each for each in able if not shortfall(footprint, job.spec, each)]

    def has_room(worker: Worker) -> bool:
        gpus = devices if worker.gpus and queue != "cpu" else 0
        return worker.busy < worker.slots and worker.free_gpus >= gpus

    if not (free := list(filter(has_room, able))):
        return "Every worker that can run it is busy. Jobs start by priority, then in turn."
    if broker_up is False and not any(each.polls for each in free):
        return "The broker is unavailable, so no worker can be woken. It starts once that is back."
    if not (sound := [each for each in free if not each.fault]):
        return _cut_off(free)
    needs = [(footprint.main_bytes(queue, bool(w.gpus)), w.free_memory_bytes) for w in sound]
    lacking = [(room, size) for size, room in needs if room is not None and size > room]
    if len(lacking) == len(sound):
        room, size = map(in_units, max(lacking))
        return f"It needs {size} of memory, and {room} is free. It waits for running jobs to end."
    if all(each.free_memory_bytes != each.memory_bytes for each in sound):
        return "A worker is about to take it, or is keeping its free memory for a job ahead of it."
    return "A worker is free, and is about to take it or a job ahead of it."


def _cut_off(workers: list[Worker]) -> str:
    return f"The worker on {workers[0].name} cannot take it. {workers[0].fault}"
