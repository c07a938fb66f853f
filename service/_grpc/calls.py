"""Each call is the application's method of the same name, unless it is here."""

import inspect
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import validate_call

from bros_core import JobSpec
from bros_core.internal import CONFIDENT
from service._application import Application
from service._auth import Permission
from service._parameters import Confidence, Cursor, Key, Limit, MaxPoints
from service._records import History, LogLine, Page
from service._storage import PIECE_BYTES
from service._sweeps import SweepSpec

Pieces = Iterator[dict[str, Any]]

_EVALUATIONS_PER_PART = 200
_PERMISSIONS = {"GetCaller": Permission.NOTHING, "ListAudit": Permission.AUDIT}


def permission_for(call: str) -> Permission:
    if call.startswith("Delete"):
        return Permission.DELETE
    reads = call.startswith(("Get", "List", "Watch", "Download", "Estimate"))
    return _PERMISSIONS.get(call, Permission.READ if reads else Permission.CHANGE)


class Calls:
    def __init__(self, application: Application) -> None:
        self._app = application

    def named(self, call: str) -> Callable[..., Any]:
        """It takes the request's fields, and checks them as REST does."""
        name = re.sub(r"\B(?=[A-Z])", "_", call).lower()
        holders = self, self._app, self._app.reviews
        method = next(getattr(each, name) for each in holders if hasattr(each, name))
        parameters = inspect.signature(method).parameters
        # proto3 does not send an empty string.
        blanks = {key: "" for key, each in parameters.items() if each.annotation is str}
        return partial(validate_call(method), **blanks)

    def submit_job(self, spec: JobSpec, idempotency_key: Key = None) -> dict[str, Any]:
        job, created = self._app.submit(spec, idempotency_key)
        return {"job": job, "created": created}

    def rerun_job(self, job_id: str, idempotency_key: Key = None) -> dict[str, Any]:
        job, created = self._app.reviews.rerun(job_id, idempotency_key)
        return {"job": job, "created": created}

    def submit_sweep(self, spec: SweepSpec, idempotency_key: Key = None) -> dict[str, Any]:
        sweep, created = self._app.submit_sweep(spec, idempotency_key)
        return {"sweep": sweep, "created": created}

    def get_metrics(self, job_id: str, max_points: MaxPoints = None) -> Iterator[History]:
        whole = self._app.get_metrics(job_id, max_points)
        for start in range(0, len(whole.items) or 1, _EVALUATIONS_PER_PART):
            part = whole.items[start : start + _EVALUATIONS_PER_PART]
            yield History(items=part, total=whole.total)

    def get_logs(self, job_id: str, cursor: Cursor = None, limit: Limit = 100) -> Page[LogLine]:
        """A hundred of the longest lines fit a client's default limit of 4 MiB."""
        return self._app.get_logs(job_id, cursor, limit)

    def download_hyperparameters(self, job_id: str) -> Pieces:
        yield from _pieces(self._app.hyperparameters_csv(job_id))

    def download_changes(self, job_id: str, confidence: Confidence = CONFIDENT) -> Pieces:
        yield from _pieces(self._app.reviews.changes_csv(job_id, confidence))

    def download_corrected(self, job_id: str, confidence: Confidence = CONFIDENT) -> Pieces:
        corrected = self._app.reviews.corrected(job_id, confidence)
        yield {"name": corrected.name, "warnings": corrected.warnings}
        yield from _pieces(corrected.pieces)

    def download_artifact(self, job_id: str, name: str) -> Pieces:
        yield from _pieces(self._app.artifact(job_id, name))

    def download_checkpoint(self, job_id: str, name: str) -> Pieces:
        yield from _pieces(self._app.checkpoint(job_id, name))


def _pieces(content: Path | Iterator[bytes]) -> Pieces:
    if isinstance(content, Path):
        with content.open("rb") as file:
            yield from _pieces(iter(lambda: file.read(PIECE_BYTES), b""))
        return
    for data in content:
        for start in range(0, len(data), PIECE_BYTES):
            yield {"data": data[start : start + PIECE_BYTES]}
