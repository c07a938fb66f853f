"""Someone who decides, changes their mind and undoes, while faults go on around them."""

import random
import threading
import time
from collections.abc import Callable
from functools import partial

from bros_client._transport import Json, ServerUnavailableError
from testing.deployment import Deployment

_PAUSE_SECONDS = 0.5


class Reviewer(threading.Thread):
    """It repeats a request until it is answered, and now and then once more."""

    def __init__(self, deployment: Deployment, job: Json, rows: int, seed: int) -> None:
        super().__init__(daemon=True)
        self._deployment, self._job, self._rows = deployment, job, rows
        self._dataset, self._rng = job["spec"]["dataset"]["id"], random.Random(seed)
        self.done, self.requests, self.repeats, self.mismatches = threading.Event(), 0, 0, 0
        self._expected = dict(self._stored())
        self.finished = False

    def run(self) -> None:
        while not self.done.wait(_PAUSE_SECONDS):
            request = self._undo if self._rng.random() < 0.3 else self._decide
            rows = self._rng.sample(range(self._rows), 3)
            action = self._rng.choice(["accept", "keep", "drop"])
            for _ in range(1 + (self._rng.random() < 0.1)):
                self._answered(partial(request, rows, action))
            self.requests += 1
            # A later decision on a row would hide one that was lost.
            self.mismatches += self._answered(self._stored) != sorted(self._expected.items())
        self.finished = True

    def _decide(self, rows: list[int], action: str) -> None:
        choices = [{"index": row, "action": action} for row in rows]
        self._deployment.client.decide(self._job["id"], choices)
        self._expected |= dict.fromkeys(rows, action)

    def _undo(self, rows: list[int], _: str) -> None:
        self._deployment.client.undo(self._dataset, rows[0])
        self._expected.pop(rows[0], None)

    def _stored(self) -> list[tuple[int, str]]:
        found = self._deployment.client.decisions(self._dataset)
        return sorted((each["index"], each["action"]) for each in found)

    def _answered(self, request: Callable[[], object]) -> object:
        while True:
            try:
                return request()
            except ServerUnavailableError:
                self.repeats += 1
                time.sleep(_PAUSE_SECONDS)
