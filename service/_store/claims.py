"""How a queued job comes to run: the choice of the job, and the start of its attempt."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, delete, func, select, update

from service._records import State, StoredCheckpoint
from service._store.database import now
from service._store.offers import Offer, next_job, to_hold
from service._store.outputs import read_checkpoints
from service._store.schema import evaluations, jobs
from service._store.sharing.decisions import labels_at
from service._store.transitions import write_log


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
    gpu_bytes: int = 0
    """What it needs of each GPU."""
    reached: int = 0
    """The step that earlier attempts had reported."""


def _lock_next(connection: Connection, offer: Offer) -> Row[Any] | None:
    if offer.memory and connection.dialect.name == "postgresql":
        # Two workers of one machine must not both count the same memory as free.
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtext(offer.memory.machine))))
    taken: list[str] = []
    # Only a job that it will take is locked, or other workers would pass over one that is held for.
    while job := next_job(connection, offer, taken):
        query = select(jobs).filter_by(id=job.id, state=State.QUEUED)
        if locked := connection.execute(query.with_for_update(skip_locked=True)).first():
            return locked
        taken.append(job.id)
    return None


def start_attempt(
    connection: Connection, worker: str, lease_seconds: float, offer: Offer
) -> Claim | None:
    if (job := _lock_next(connection, offer)) is None:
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
            phase="loading",
            metrics=connection.scalar(last.limit(1)) or {},
            peak_memory_bytes=job.peak_memory_bytes if step else None,
            held_bytes=to_hold(job, offer),
            machine=offer.memory and offer.memory.machine,
            pool=offer.memory and offer.memory.pool,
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
        gpu_bytes=job.gpu_bytes or 0,
        reached=job.step,
    )
