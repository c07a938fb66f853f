"""What a worker can take, and so which queued job is its next."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, false, func, or_, select

from service._records import Footprint, State
from service._store.database import now
from service._store.schema import jobs, workers

_UNLIMITED = 2**62
_GPU_SECONDS = 10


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
    fair_share: bool = False
    """Among jobs of one priority, owners take turns."""

    def runs(self, queue: str, devices: int) -> bool:
        """As `_runnable`. With no GPU, a job of the gpu queue runs and fails with the reason."""
        if self.gpus and queue != "cpu":
            return devices <= self.gpus
        return queue == "any" or queue in self.queues


def footprint_of(job: Row[Any]) -> Footprint | None:
    sizes = job.cpu_bytes, job.gpu_bytes, job.host_bytes
    return Footprint(job.needed_source, *sizes) if job.needed_source else None


def next_job(connection: Connection, offer: Offer, but: Sequence[str] = ()) -> Row[Any] | None:
    """The job that it is to start now, if there is one."""
    job, held = _first(connection, offer, but), 0
    if job and offer.memory and not offer.gpus:
        job, held = _beside_gpus(connection, offer, job, but)
    # Free memory is held for the job, or smaller ones would pass it for ever.
    if job and offer.memory and to_hold(job, offer) > free_bytes(connection, offer.memory, held):
        return None
    return job


def _first(connection: Connection, offer: Offer, but: Sequence[str] = ()) -> Row[Any] | None:
    """Of all the jobs that it could ever fit."""
    waiting = [jobs.c.state == State.QUEUED, _runnable(offer), _fits(offer)]
    waiting += [jobs.c.id.not_in(but)] if but else []
    job = _in_turn(connection, waiting, offer.fair_share)
    if job and offer.gpus and job.queue != "cpu" and job.devices > _free_gpus(job, offer):
        # The free GPUs are held for it, as memory is.
        return _in_turn(connection, [*waiting, jobs.c.queue == "cpu"], offer.fair_share)
    return job


def _in_turn(
    connection: Connection, waiting: list[ColumnElement[bool]], fair_share: bool
) -> Row[Any] | None:
    """By priority, then by how long ago the owner last had a job started, then by age."""
    query = select(jobs).where(*waiting).order_by(jobs.c.priority.desc(), jobs.c.number).limit(1)
    if (job := connection.execute(query).first()) is None or not fair_share:
        return job
    oldest = select(jobs.c.owner, func.min(jobs.c.number)).group_by(jobs.c.owner)
    turns = connection.execute(oldest.where(*waiting, jobs.c.priority == job.priority)).all()
    ranked = [(_last_start(connection, owner), number) for owner, number in turns]
    number = min(ranked)[1] if ranked else job.number
    return connection.execute(select(jobs).filter_by(number=number)).first()


def _last_start(connection: Connection, owner: str | None) -> float:
    started = connection.scalar(select(func.max(jobs.c.started_at)).where(jobs.c.owner == owner))
    return started.timestamp() if started else 0


def _beside_gpus(
    connection: Connection, offer: Offer, job: Row[Any], but: Sequence[str]
) -> tuple[Row[Any] | None, int]:
    """For a worker with no GPU: its job, and the memory to leave to workers that have one idle."""
    left, held = list(but), 0
    for other in _idle_gpus(connection, offer.fair_share):
        assert other.memory and offer.memory
        if (theirs := _first(connection, other, left)) is None or theirs.queue == "cpu":
            continue
        if theirs.id == job.id:
            # Not for long, so that a GPU worker that takes nothing holds nothing up.
            if connection.scalar(select(now(-_GPU_SECONDS))) < job.queued_at:
                left.append(job.id)
                if (following := _first(connection, offer, left)) is None:
                    return None, 0
                job = following
        elif other.memory.machine == offer.memory.machine and _place(theirs) < _place(job):
            held = max(held, to_hold(theirs, other))
    return job, held


def _place(job: Row[Any]) -> tuple[int, int]:
    return -job.priority, job.number


def _idle_gpus(connection: Connection, fair_share: bool) -> Iterator[Offer]:
    """What the workers that have a free GPU and a free slot can take, by their heartbeats."""
    idle = select(workers).where(workers.c.free_gpus > 0, workers.c.busy < workers.c.slots)
    idle = idle.where(workers.c.expires_at > now(), workers.c.fault.is_(None))
    for each in connection.execute(idle.where(workers.c.machine.is_not(None))).all():
        size, cards = each.memory_bytes, tuple(each.gpu_memory_bytes)
        memory = Memory(size, "", size, each.machine, each.slots, cards, cards[-each.free_gpus :])
        yield Offer(tuple(each.queues), each.gpus, each.free_gpus, memory, fair_share)


def to_hold(job: Row[Any], offer: Offer) -> int:
    """The main memory to set aside. A job whose need nobody knows gets one slot's share."""
    if not (offer.memory and (footprint := footprint_of(job))):
        return 0
    if not footprint.cpu_bytes:
        return offer.memory.bytes // offer.memory.slots
    return footprint.main_bytes(job.queue, bool(offer.gpus))


def free_bytes(connection: Connection, memory: Memory, for_others: int = 0) -> int:
    held = select(jobs.c.pool, func.sum(jobs.c.held_bytes)).group_by(jobs.c.pool)
    held = held.where(jobs.c.state == State.RUNNING, jobs.c.machine == memory.machine)
    pools = {pool: int(size) for pool, size in connection.execute(held)}
    own = memory.bytes - pools.get(memory.pool, 0)
    return max(0, min(own, memory.machine_bytes - sum(pools.values()) - for_others))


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
