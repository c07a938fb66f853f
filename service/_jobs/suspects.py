"""Which jobs have suspects: rows whose labels they doubt."""

from collections.abc import Sequence

from bros_core import internal as core
from service._errors import ConflictError
from service._records import Job


def require_suspects(job: Job, columns: Sequence[str]) -> None:
    task = core.TASKS.get(job.spec["task"])
    if not (task and task.answer == "suspects" and "suspicion" in columns):
        raise ConflictError(f"Job {job.id} has no suspects: its task does not judge rows.")
