"""A client of the REST API. Documents come back as the plain JSON that the API serves."""

import os
import ssl
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from bros_core import BrosError
from service._loopback import is_loopback

Json = dict[str, Any]

_ENDED = ("succeeded", "failed", "cancelled")
_POLL_SECONDS = 0.2
_TRANSIENT = (429, 502, 503, 504)


class ClientError(BrosError):
    """A request was refused, or a job ended without a result."""


class ServerUnavailableError(ClientError):
    """The server cannot be reached, or cannot answer now."""


class Client:
    def __init__(self, url: str, api_key: str | None = None) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
            raise ClientError(f"{url!r} is not a server's URL, such as http://127.0.0.1:8000.")
        key = (os.environ.get("BROS_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise ClientError("The API key has characters that no key has. Copy it again.")
        self.url = url
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key}"} if key else None,
            # The system's authorities, or SSL_CERT_FILE.
            verify=ssl.create_default_context() if base.scheme == "https" else True,
            timeout=httpx.Timeout(60, connect=5),
            # To a proxy, loopback means the proxy's own machine.
            trust_env=not is_loopback(base.host),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def upload(
        self,
        train: Path,
        validation: Path | None = None,
        test: Path | None = None,
        *,
        tokenizer: Path | None = None,
        label_column: str | None = None,
        id_column: str | None = None,
    ) -> Json:
        paths = {"train": train, "validation": validation, "test": test, "tokenizer": tokenizer}
        fields = _given({"label_column": label_column, "id_column": id_column})
        with ExitStack() as stack:
            files = {
                name: (name, stack.enter_context(path.open("rb")))
                for name, path in _given(paths).items()
            }
            # The server answers once it has read the whole dataset.
            timeout = httpx.Timeout(None, connect=5)
            return self._json("POST", "/v1/datasets", files=files, data=fields, timeout=timeout)

    def dataset(self, dataset_id: str) -> Json:
        return self._json("GET", f"/v1/datasets/{_segment(dataset_id)}")

    def datasets(self) -> Iterator[Json]:
        return self._items("/v1/datasets")

    def submit(self, spec: Mapping[str, Any], idempotency_key: str | None = None) -> Json:
        key = (idempotency_key or uuid.uuid4().hex).strip().encode(errors="replace")
        return self._json("POST", "/v1/jobs", json=spec, headers={b"Idempotency-Key": key})

    def estimate(self, spec: Mapping[str, Any], budget_bytes: int | None = None) -> Json:
        parameters = _given({"budget_bytes": budget_bytes})
        return self._json("POST", "/v1/estimates", json=spec, params=parameters)

    def job(self, job_id: str) -> Json:
        return self._json("GET", _job(job_id))

    def jobs(self, state: str | None = None) -> Iterator[Json]:
        return self._items("/v1/jobs", state=state)

    def cancel(self, job_id: str) -> Json:
        return self._json("POST", f"{_job(job_id)}/cancel")

    def pause(self, job_id: str) -> Json:
        return self._json("POST", f"{_job(job_id)}/pause")

    def resume(self, job_id: str) -> Json:
        return self._json("POST", f"{_job(job_id)}/resume")

    def retry(self, job_id: str) -> Json:
        return self._json("POST", f"{_job(job_id)}/retry")

    def delete_job(self, job_id: str) -> None:
        with self._request("DELETE", _job(job_id)):
            pass

    def delete_dataset(self, dataset_id: str) -> None:
        with self._request("DELETE", f"/v1/datasets/{_segment(dataset_id)}"):
            pass

    def wait(
        self, job_id: str, on_update: Callable[[Json], None] | None = None, patience: float = 60
    ) -> Json:
        """Return the job once it has ended. The server may be away for `patience` seconds."""
        seen = time.monotonic()
        while True:
            try:
                job, seen = self.job(job_id), time.monotonic()
            except ServerUnavailableError:
                if time.monotonic() - seen > patience:
                    raise
            else:
                if on_update:
                    on_update(job)
                if job["state"] in _ENDED:
                    return job
            time.sleep(_POLL_SECONDS)

    def result(self, job_id: str) -> Json:
        """Raises `ClientError`, with the job's own error, unless the job has succeeded."""
        return self._json("GET", f"{_job(job_id)}/result")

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

    def _items(self, path: str, **parameters: object) -> Iterator[Json]:
        while True:
            page = self._json("GET", path, params=_given(parameters))
            yield from page["items"]
            if page.get("next_cursor") is None:
                return
            parameters["cursor"] = page["next_cursor"]

    def _download(self, path: str, **parameters: object) -> Iterator[bytes]:
        with self._request("GET", path, params=parameters) as response:
            yield from response.iter_bytes()

    def _json(self, method: str, path: str, **options: Any) -> Json:
        with self._request(method, path, **options) as response:
            if response.headers.get("content-type") != "application/json":
                raise ClientError(f"{self.url} did not answer with JSON. Is it a BROS server?")
            response.read()
        document: Json = response.json()
        return document

    @contextmanager
    def _request(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    raise self._refusal(response)
                yield response
        except httpx.LocalProtocolError as error:
            raise ClientError(f"The request cannot be sent: {error}") from error
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise ServerUnavailableError(
                f"No server answers at {self.url} ({error}). Start one with `bros serve`, or "
                "give its address with --url or BROS_URL."
            ) from error
        except httpx.TransportError as error:
            raise ServerUnavailableError(f"The connection to {self.url} broke: {error}") from error

    def _refusal(self, response: httpx.Response) -> ClientError:
        kind = ServerUnavailableError if response.status_code in _TRANSIENT else ClientError
        if response.headers.get("content-type") != "application/problem+json":
            return kind(f"{self.url} answered {response.status_code}. Is it a BROS server?")
        response.read()
        return kind(response.json()["detail"])


def _job(job_id: str) -> str:
    return f"/v1/jobs/{_segment(job_id)}"


def _segment(name: str) -> str:
    # These would address another route instead of a missing item.
    if not name.strip("./"):
        raise ClientError(f"{name!r} is not an id or a name.")
    return quote(name, safe="", errors="replace")


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
