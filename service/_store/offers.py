"""What a worker can take, and so which queued job is its next."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, false, func, or_, select

from service._records import Footprint, State
from service._store.schema import jobs

_UNLIMITED = 2**62


class Memory(NamedTuple):
    """A worker's jobs share `bytes` with all of its `pool`, and the machine's with all on that."""

    bytes: int
    pool: str
    machine_bytes: int
    machine: str
    slots: int = 1
    gpus: tuple[int, ...] = ()
    """The size of each, or 0 if that is not known."""
    free_gpus: tuple[int, ...] = ()


class Offer(NamedTuple):
    queues: tuple[str, ...] = ("cpu", "gpu")
    gpus: int = 0
    free_gpus: int = 0
    memory: Memory | None = None

    def runs(self, queue: str, devices: int) -> bool:
        """As `_runnable`. With no GPU, a job of the gpu queue runs and fails with the reason."""
        if self.gpus and queue != "cpu":
            return devices <= self.gpus
        return queue == "any" or queue in self.queues


def footprint_of(job: Row[Any]) -> Footprint | None:
    sizes = job.cpu_bytes, job.gpu_bytes, job.host_bytes
    return Footprint(job.needed_source, *sizes) if job.needed_source else None


def next_job(connection: Connection, offer: Offer, but: Sequence[str] = ()) -> Row[Any] | None:
    """The job with the highest priority, and of those the oldest, of all that it could ever fit."""
    waiting = select(jobs).where(jobs.c.state == State.QUEUED, _runnable(offer), _fits(offer))
    waiting = waiting.where(jobs.c.id.not_in(but)) if but else waiting
    waiting = waiting.order_by(jobs.c.priority.desc(), jobs.c.number).limit(1)
    job = connection.execute(waiting).first()
    if job and offer.gpus and job.queue != "cpu" and job.devices > _free_gpus(job, offer):
        # The free GPUs are held for it, or smaller jobs would pass it for ever.
        job = connection.execute(waiting.where(jobs.c.queue == "cpu")).first()
    # So is the free memory.
    if job and offer.memory and to_hold(job, offer) > free_bytes(connection, offer.memory):
        return None
    return job


def to_hold(job: Row[Any], offer: Offer) -> int:
    """The main memory to set aside. A job whose need nobody knows gets one slot's share."""
    if not (offer.memory and (footprint := footprint_of(job))):
        return 0
    if not footprint.cpu_bytes:
        return offer.memory.bytes // offer.memory.slots
    return footprint.main_bytes(job.queue, bool(offer.gpus))


def free_bytes(connection: Connection, memory: Memory) -> int:
    held = select(jobs.c.pool, func.sum(jobs.c.held_bytes)).group_by(jobs.c.pool)
    held = held.where(jobs.c.state == State.RUNNING, jobs.c.machine == memory.machine)
    pools = {pool: int(size) for pool, size in connection.execute(held)}
    own = memory.bytes - pools.get(memory.pool, 0)
    return max(0, min(own, memory.machine_bytes - sum(pools.values())))


def _runnable(offer: Offer) -> ColumnElement[bool]:
    if not offer.gpus:
        return jobs.c.queue.in_([*offer.queues, "any"])
    on_cpu = jobs.c.queue == "cpu" if "cpu" in offer.queues else false()
    return or_(on_cpu, and_(jobs.c.queue != "cpu", jobs.c.devices <= offer.gpus))


def _fits(offer: Offer) -> ColumnElement[bool]:
    """A job that has no footprint yet has nulls, and so fits nowhere."""
    if not (memory := offer.memory):
        return ~false()
    on_cpu = jobs.c.cpu_bytes <= memory.bytes
    if not offer.gpus:
        return or_(jobs.c.queue == "gpu", on_cpu)
    cards = enumerate(sorted((size or _UNLIMITED for size in memory.gpus), reverse=True), 1)
    enough = or_(*(and_(jobs.c.devices == n, jobs.c.gpu_bytes <= size) for n, size in cards))
    on_gpus = and_(jobs.c.queue != "cpu", jobs.c.host_bytes <= memory.bytes, enough)
    return or_(and_(jobs.c.queue == "cpu", on_cpu), on_gpus)


def _free_gpus(job: Row[Any], offer: Offer) -> int:
    if not offer.memory:
        return offer.free_gpus
    return sum(job.gpu_bytes <= (size or _UNLIMITED) for size in offer.memory.free_gpus)
