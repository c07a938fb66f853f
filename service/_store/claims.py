"""How a queued job comes to run: the choice of the job, and the start of its attempt."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, and_, delete, false, or_, select, update

from service._records import State, StoredCheckpoint
from service._store.clock import now
from service._store.decisions import labels_at
from service._store.outputs import read_checkpoints
from service._store.schema import evaluations, jobs
from service._store.transitions import write_log


class Offer(NamedTuple):
    """What a worker can take."""

    queues: tuple[str, ...] = ("cpu", "gpu")
    gpus: int = 0
    free_gpus: int = 0

    def runs(self, queue: str, devices: int) -> bool:
        """As `_runnable`. With no GPU, a job of the gpu queue runs and fails with the reason."""
        if self.gpus and queue != "cpu":
            return devices <= self.gpus
        return queue == "any" or queue in self.queues


@dataclass(frozen=True)
class Claim:
    job_id: str
    attempt: int
    spec: dict[str, Any]
    upload_id: str | None
    lease_seconds: float
    gpus: int
    seconds_used: float
    checkpoints: list[StoredCheckpoint]
    decisions: dict[int, str | None]


def _runnable(offer: Offer) -> ColumnElement[bool]:
    if not offer.gpus:
        return jobs.c.queue.in_([*offer.queues, "any"])
    on_cpu = jobs.c.queue == "cpu" if "cpu" in offer.queues else false()
    return or_(on_cpu, and_(jobs.c.queue != "cpu", jobs.c.devices <= offer.gpus))


def start_attempt(
    connection: Connection, worker: str, lease_seconds: float, offer: Offer
) -> Claim | None:
    """Take the job with the highest priority, and of those the oldest."""
    waiting = select(jobs).where(jobs.c.state == State.QUEUED, _runnable(offer))
    waiting = waiting.order_by(jobs.c.priority.desc(), jobs.c.number).limit(1)
    waiting = waiting.with_for_update(skip_locked=True)
    job = connection.execute(waiting).first()
    if job and offer.gpus and job.queue != "cpu" and job.devices > offer.free_gpus:
        # The free GPUs are held for it, or smaller jobs would pass it for ever.
        job = connection.execute(waiting.where(jobs.c.queue == "cpu")).first()
    if job is None:
        return None

    checkpoints = read_checkpoints(connection, job.id)
    step = max((each.step for each in checkpoints), default=0)
    history = evaluations.c.job_id == job.id
    connection.execute(delete(evaluations).where(history, evaluations.c.step > (step or -1)))
    last = select(evaluations.c.metrics).where(history).order_by(evaluations.c.step.desc())
    connection.execute(
        update(jobs)
        .filter_by(id=job.id)
        .values(
            state=State.RUNNING,
            attempt=job.attempt + 1,
            lease_expires_at=now(lease_seconds),
            started_at=now(),
            step=step,
            metrics=connection.scalar(last.limit(1)) or {},
            peak_memory_bytes=job.peak_memory_bytes if step else None,
        )
    )
    write_log(connection, job.id, job.attempt + 1, [("info", f"Started on {worker}.")])
    is_reviewed = job.upload_id and job.spec["dataset"].get("reviewed")
    return Claim(
        job_id=job.id,
        attempt=job.attempt + 1,
        spec=job.spec,
        upload_id=job.upload_id,
        lease_seconds=lease_seconds,
        gpus=job.devices if offer.gpus and job.queue != "cpu" else 0,
        seconds_used=job.seconds_used,
        checkpoints=checkpoints,
        decisions=labels_at(connection, job.upload_id, job.revision) if is_reviewed else {},
    )
