"""A worker, as its latest heartbeat describes it."""

from bros_core.internal import Record


class Worker(Record):
    id: str
    name: str
    queues: tuple[str, ...]
    gpus: int
    free_gpus: int
    slots: int
    """Jobs that it can run at once."""
    busy: int
    memory_bytes: int | None = None
    """The main memory that its jobs may take together."""
    free_memory_bytes: int | None = None
    """What running jobs do not hold of that, counting those of other workers on its machine."""
    gpu_memory_bytes: tuple[int, ...] = ()
    """Of each GPU, or 0 if that is not known."""
    polls: bool = False
    """It asks the database for jobs, and needs no broker."""
    fault: str | None = None
    """Why it and the server cannot work together."""
