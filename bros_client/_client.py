"""The Python client."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from bros_client import _http
from bros_client._handles import Dataset, Job, Sweep
from bros_client._output import warn
from bros_client._packing import as_path
from bros_client._transport import DEFAULT_URL, ClientError, Json, given


class Client(AbstractContextManager["Client"]):
    """A BROS server. `url` and `api_key` default to BROS_URL and BROS_API_KEY.

    A request that fails in passing is repeated for up to `retry_seconds`. That never makes a second
    dataset, job or sweep.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_seconds: float = 30
    ) -> None:
        address = url or os.environ.get("BROS_URL") or DEFAULT_URL
        self._api = _http.Client(address, api_key, retry_seconds)

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._api.close()

    def upload(
        self,
        train: Any,
        validation: Any = None,
        test: Any = None,
        *,
        tokenizer: str | os.PathLike[str] | None = None,
        name: str | None = None,
        idempotency_key: str | None = None,
        quiet: bool = False,
        **options: Any,
    ) -> Dataset:
        """Each split is a file, a folder, a pandas DataFrame or a pair (x, y).

        `options` are those of `bros_core.read_dataset`, such as `label_column`. Warnings about
        the data are printed unless `quiet`.
        """
        files = {"train": train, "validation": validation, "test": test, "tokenizer": tokenizer}
        with tempfile.TemporaryDirectory(prefix="bros-") as folder:
            paths = {key: as_path(data, Path(folder, key)) for key, data in given(files).items()}
            fields = {"name": name, "idempotency_key": idempotency_key, **paths, **options}
            dataset = Dataset(self._api, self._api.upload(**fields))
        warn(() if quiet else dataset.summary["warnings"])
        return dataset

    def submit(
        self,
        spec: Mapping[str, Any] | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Job:
        """The spec's fields may be keywords. `dataset` may be a `Dataset`, or just an id."""
        return Job(self._api, self._api.submit(_job_spec(spec, fields), idempotency_key))

    def estimate(
        self,
        spec: Mapping[str, Any] | None = None,
        *,
        budget_bytes: int | None = None,
        **fields: Any,
    ) -> Json:
        return self._api.estimate(_job_spec(spec, fields), budget_bytes)

    def submit_sweep(
        self,
        job: Mapping[str, Any],
        parameters: Mapping[str, Any],
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Sweep:
        """`fields` are `search`, `trials`, `parallel`, `prune` and `seed`."""
        spec = _plain({"job": _job_spec(job, {}), "parameters": parameters, **fields})
        return Sweep(self._api, self._api.submit_sweep(spec, idempotency_key))

    def dataset(self, dataset_id: str) -> Dataset:
        return Dataset(self._api, self._api.dataset(dataset_id))

    def job(self, job_id: str) -> Job:
        return Job(self._api, self._api.job(job_id))

    def sweep(self, sweep_id: str) -> Sweep:
        return Sweep(self._api, self._api.sweep(sweep_id))

    def datasets(self) -> Iterator[Dataset]:
        return (Dataset(self._api, each) for each in self._api.datasets())

    def jobs(
        self,
        *,
        state: str | None = None,
        task: str | None = None,
        solver: str | None = None,
        dataset_id: str | None = None,
    ) -> Iterator[Job]:
        """Newest first."""
        found = self._api.jobs(state, task=task, solver=solver, dataset_id=dataset_id)
        return (Job(self._api, each) for each in found)

    def sweeps(self) -> Iterator[Sweep]:
        return (Sweep(self._api, each) for each in self._api.sweeps())


def _job_spec(spec: Mapping[str, Any] | None, fields: Mapping[str, Any]) -> Json:
    document = _plain(spec or {}) | _plain(fields)
    if isinstance(document.get("dataset"), str):
        document["dataset"] = {"id": document["dataset"]}
    return document


def _plain(document: Any) -> Json:
    """As JSON has it. A spec may be a `JobSpec`, and hold datasets or NumPy's values."""

    def convert(value: Any) -> Any:
        if isinstance(value, Dataset):
            return value.id
        if isinstance(value, Mapping | range):
            return dict(value) if isinstance(value, Mapping) else list(value)
        for method in ("model_dump", "tolist"):
            if hasattr(value, method):
                return getattr(value, method)()
        raise TypeError(f"it holds a {type(value).__name__}")

    try:
        plain: Json = json.loads(json.dumps(document, default=convert, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise ClientError(f"The spec cannot be sent as JSON: {error}.") from None
    return plain
