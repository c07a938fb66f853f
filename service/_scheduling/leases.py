"""Taking jobs away from workers that have gone silent."""

import logging
import math
import time
from contextlib import suppress

from service._errors import UnavailableError
from service._settings import Settings
from service._storage import Storage, paths
from service._store import Store

logger = logging.getLogger(__name__)

_LONGEST_ROUND_SECONDS = 3


class Leases:
    """No lease can be renewed while the database is away, so after that workers get a whole one."""

    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        self._store, self._storage, self._settings = store, storage, settings
        self._checked = self._reachable_since = -math.inf

    def expire(self) -> None:
        # If the check fails, the next round counts as the first.
        checked, self._checked = self._checked, -math.inf
        self._store.check()
        self._checked, lease = time.monotonic(), self._settings.lease_seconds
        if self._checked - checked > max(_LONGEST_ROUND_SECONDS, lease / 2):
            self._reachable_since = self._checked
        if self._checked - self._reachable_since < lease:
            return
        attempts = self._store.attempts
        for job_id in attempts.expire_leases(self._settings.max_attempts, self._lost_database):
            logger.warning("The lease has expired.", extra={"job_id": job_id})

    def _lost_database(self, job_id: str, attempt: int) -> bool:
        with suppress(UnavailableError):
            return bool(self._storage.names(paths.unreported(job_id, attempt)))
        return False
