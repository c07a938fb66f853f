"""Why a queued job has not started."""

from service._records import Job, Worker, queue_of
from service._store import Offer


def waiting_reason(job: Job, workers: list[Worker], broker_up: bool | None) -> str:
    if not workers:
        return "No worker is running. Start one with `bros worker`."
    queue, devices = queue_of(job.spec), job.spec.get("devices", 1)
    able = [each for each in workers if Offer(each.queues, each.gpus).runs(queue, devices)]
    if not able and queue == "cpu":
        return "No running worker takes the cpu queue."
    if not able:
        return f"No running worker has {'a GPU' if devices == 1 else f'{devices} GPUs'}."

    def has_room(worker: Worker) -> bool:
        gpus = devices if worker.gpus and queue != "cpu" else 0
        return worker.busy < worker.slots and worker.free_gpus >= gpus

    if not any(map(has_room, able)):
        return "Every worker that can run it is busy. Jobs start by priority, then by age."
    if broker_up is False:
        return "The broker is unavailable, so no worker can be woken. It starts once that is back."
    return "A worker is free, and is about to take it or a job ahead of it."
