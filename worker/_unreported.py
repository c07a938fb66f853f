"""What an attempt could not tell the database. It waits in the storage, for the next attempt."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from bros_core import Progress
from service.internal import StoredCheckpoint, paths
from service.internal.backend import Storage


class Unreported(BaseModel):
    format_version: Literal[1] = 1
    evaluations: list[Progress]
    log: list[tuple[str, str]]
    checkpoints: list[StoredCheckpoint]


def leave(unreported: Unreported, storage: Storage, job_id: str, attempt: int) -> None:
    with storage.stage() as staged:
        (file := staged / "unreported").write_text(unreported.model_dump_json(), "utf-8")
        storage.publish(file, paths.unreported(job_id, attempt))


def find(storage: Storage, job_id: str, attempt: int, folder: Path) -> Unreported | None:
    """One that cannot be read costs only the steps since the last recorded checkpoint."""
    try:
        if storage.fetch(paths.unreported(job_id, attempt), file := folder / "unreported"):
            return Unreported.model_validate_json(file.read_bytes())
    except (OSError, ValidationError):
        pass
    return None
