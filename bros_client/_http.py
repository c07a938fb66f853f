"""A method for each route. Documents come back as the plain JSON that the API serves."""

import json
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from email.message import Message
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from bros_client._output import write_bytes
from bros_client._packing import opened
from bros_client._transport import PATIENT, ClientError, Json, Transport, given

_POLL_SECONDS = 0.2
_PATIENCE_SECONDS = 60
_MOST_DECISIONS, _MOST_BYTES = 500, 60_000


def _route(method: str, path: str) -> Callable[[Transport, str], Json]:
    """One that takes only an id."""
    return lambda self, item_id: self._json(method, path.format(_segment(item_id)))


class Client(Transport):
    dataset = _route("GET", "/v1/datasets/{}")
    job = _route("GET", "/v1/jobs/{}")
    result = _route("GET", "/v1/jobs/{}/result")
    cancel = _route("POST", "/v1/jobs/{}/cancel")
    pause = _route("POST", "/v1/jobs/{}/pause")
    resume = _route("POST", "/v1/jobs/{}/resume")
    retry = _route("POST", "/v1/jobs/{}/retry")
    sweep = _route("GET", "/v1/sweeps/{}")
    cancel_sweep = _route("POST", "/v1/sweeps/{}/cancel")

    def upload(
        self,
        train: Path,
        validation: Path | None = None,
        test: Path | None = None,
        *,
        tokenizer: Path | None = None,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Json:
        """Each path may be a folder."""
        paths = {"train": train, "validation": validation, "test": test, "tokenizer": tokenizer}
        label = train.resolve().name.encode(errors="replace").decode()
        with ExitStack() as stack:
            # The corrected file is named after the training file.
            names = {"train": label + ".zip" * train.is_dir()}
            files = {
                key: (names.get(key, key), stack.enter_context(opened(path)))
                for key, path in given(paths).items()
            }
            return self._json(
                "POST",
                "/v1/datasets",
                files=files,
                data={"name": label} | given(fields),
                headers=_key(idempotency_key),
                # The server answers once it has read the whole dataset.
                timeout=httpx.Timeout(None, connect=5),
            )

    def datasets(self) -> Iterator[Json]:
        return self._items("/v1/datasets")

    def submit(self, spec: Mapping[str, Any], idempotency_key: str | None = None) -> Json:
        return self._json("POST", "/v1/jobs", json=spec, headers=_key(idempotency_key))

    def estimate(self, spec: Mapping[str, Any], budget_bytes: int | None = None) -> Json:
        parameters = given({"budget_bytes": budget_bytes})
        # A download, or fitting a large model to a budget, takes minutes. The server limits that.
        patient = httpx.Timeout(1900, connect=5)
        return self._json("POST", "/v1/estimates", json=spec, params=parameters, timeout=patient)

    def jobs(self, state: str | None = None, **filters: str | None) -> Iterator[Json]:
        return self._items("/v1/jobs", state=state, **filters)

    def cancel_jobs(self, **filters: str | None) -> Json:
        return self._json("POST", "/v1/jobs/cancel", params=given(filters), timeout=PATIENT)

    def delete_job(self, job_id: str) -> None:
        self._delete(_job(job_id))

    def delete_dataset(self, dataset_id: str) -> None:
        self._delete(_dataset(dataset_id))

    def shares(self, dataset_id: str) -> list[Json]:
        return list(self._items(f"{_dataset(dataset_id)}/shares"))

    def share(self, dataset_id: str, key: str, review: bool) -> Json:
        query = {"key": key, "review": review}
        return self._json("POST", f"{_dataset(dataset_id)}/shares", params=query)

    def unshare(self, dataset_id: str, key: str) -> None:
        self._delete(f"{_dataset(dataset_id)}/shares?key={quote(key, safe='', errors='replace')}")

    def wait(self, job_id: str, on_update: Callable[[Json], None] | None = None) -> Json:
        """Return the job once it has ended."""
        return self.follow(lambda: self.job(job_id), on_update)

    def follow(self, read: Callable[[], Json], on_update: Callable[[Json], None] | None) -> Json:
        """Read a job or a sweep until it has ended, through a restart of the server."""
        while True:
            document = self.retried(read, max(_PATIENCE_SECONDS, self._retry_seconds))
            if on_update:
                on_update(document)
            if document["finished_at"]:
                return document
            time.sleep(_POLL_SECONDS)

    def metrics(self, job_id: str, max_points: int | None = None) -> list[Json]:
        return list(self._items(f"{_job(job_id)}/metrics", max_points=max_points))

    def logs(self, job_id: str) -> Iterator[Json]:
        return self._items(f"{_job(job_id)}/logs")

    def hyperparameters(self, job_id: str) -> Iterator[Json]:
        """Each row of the table, as column name to value."""
        return self._items(f"{_job(job_id)}/hyperparameters", limit=10_000)

    def hyperparameters_csv(self, job_id: str) -> Iterator[bytes]:
        return self._download(f"{_job(job_id)}/hyperparameters", format="csv")

    def artifact(self, job_id: str, name: str) -> Iterator[bytes]:
        return self._download(f"{_job(job_id)}/artifacts/{_segment(name)}")

    def suspects(self, job_id: str, limit: int) -> Json:
        return self._json("GET", f"{_job(job_id)}/suspects", params={"limit": limit})

    def review(self, job_id: str, limit: int) -> Json:
        return self._json("GET", f"{_job(job_id)}/review", params={"limit": limit})

    def decide(self, job_id: str, decisions: Sequence[Json], **options: str) -> list[Json]:
        """In as many requests as the server's limits ask for."""
        if len(decisions) > 1 and (
            len(decisions) > _MOST_DECISIONS or len(json.dumps(decisions)) > _MOST_BYTES
        ):
            half = len(decisions) // 2
            first = self.decide(job_id, decisions[:half], **options)
            return first + self.decide(job_id, decisions[half:], **options)
        stored = self._json(
            "POST", f"{_job(job_id)}/decisions", json={"decisions": decisions, **options}
        )
        return list(stored["items"])

    def decisions(self, dataset_id: str, history: bool = False) -> Iterator[Json]:
        return self._items(f"{_dataset(dataset_id)}/decisions", history=history or None)

    def undo(self, dataset_id: str, index: int) -> None:
        self._delete(f"{_dataset(dataset_id)}/decisions/{index:d}")

    def rerun(self, job_id: str, idempotency_key: str | None = None) -> Json:
        return self._json("POST", f"{_job(job_id)}/rerun", headers=_key(idempotency_key))

    def changes(self, job_id: str, confidence: float) -> Iterator[Json]:
        return self._items(f"{_job(job_id)}/changes", confidence=confidence, format="json")

    def changes_csv(self, job_id: str, confidence: float) -> Iterator[bytes]:
        return self._download(f"{_job(job_id)}/changes", confidence=confidence)

    def save_corrected(self, job_id: str, confidence: float, path: Path) -> list[str]:
        """Return the warnings."""
        route, query = f"{_job(job_id)}/corrected", {"confidence": confidence}
        with self._request("GET", route, params=query, timeout=PATIENT) as response:
            write_bytes(response.iter_bytes(), path)
        warnings: list[str] = json.loads(response.headers.get("BROS-Warnings", "[]"))
        header = Message()
        header["Content-Disposition"] = response.headers.get("Content-Disposition", "")
        suffix = Path(header.get_filename("")).suffix.lower()
        if suffix not in ("", path.suffix.lower()):
            warnings.append(f"The corrected file is a {suffix} file, whatever its name says.")
        return warnings

    def catalog(self) -> Json:
        return self._json("GET", "/v1/catalog")

    def audit(self) -> Iterator[Json]:
        return self._items("/v1/audit")

    def me(self) -> Json:
        return self._json("GET", "/v1/me")

    def submit_sweep(self, spec: Mapping[str, Any], idempotency_key: str | None = None) -> Json:
        return self._json("POST", "/v1/sweeps", json=spec, headers=_key(idempotency_key))

    def sweeps(self) -> Iterator[Json]:
        return self._items("/v1/sweeps")

    def trials(self, sweep_id: str) -> list[Json]:
        return list(self._items(f"{_sweep(sweep_id)}/trials"))

    def delete_sweep(self, sweep_id: str) -> None:
        self._delete(_sweep(sweep_id))


def _key(chosen: str | None) -> dict[bytes, bytes]:
    return {b"Idempotency-Key": (chosen or uuid.uuid4().hex).strip().encode(errors="replace")}


def _dataset(dataset_id: str) -> str:
    return f"/v1/datasets/{_segment(dataset_id)}"


def _sweep(sweep_id: str) -> str:
    return f"/v1/sweeps/{_segment(sweep_id)}"


def _job(job_id: str) -> str:
    return f"/v1/jobs/{_segment(job_id)}"


def _segment(name: str) -> str:
    # These would address another route instead of a missing item.
    if not name.strip("./"):
        raise ClientError(f"{name!r} is not an id or a name.")
    return quote(name, safe="", errors="replace")
