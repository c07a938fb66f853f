"""Deletes what is older than the operator wants to keep."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from service._auth import acting_as
from service._errors import ConflictError, NotFoundError
from service._store import Store


class Retention:
    def __init__(self, store: Store, days: float) -> None:
        self._store, self._seconds, self._due = store, days * 86_400, 0.0

    def apply(self) -> None:
        if time.monotonic() < self._due:
            return
        store, found = self._store, False
        # Uploads come last, as a job that is stored keeps its upload.
        kinds: dict[Callable[[float], list[str]], Callable[[str], None]] = {
            store.expired.sweeps: store.sweeps.delete,
            store.expired.jobs: store.jobs.delete,
            store.expired.datasets: partial(store.datasets.delete, only_unused=True),
        }
        for expired, delete in kinds.items():
            for row_id in expired(self._seconds):
                found = True
                # Someone may have deleted it, or taken it up again, since it was listed.
                with acting_as("retention"), suppress(NotFoundError, ConflictError):
                    delete(row_id)
        self._due = time.monotonic() + (0 if found else min(60, self._seconds))
