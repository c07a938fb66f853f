"""The Python client."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, cast

from bros_client import _http
from bros_client._handles import Data, Dataset, Job
from bros_client._joining import label_column_of
from bros_client._output import note, warn
from bros_client._packing import as_path
from bros_client._sweeps import Sweep
from bros_client._tabular import Frame, as_tabular, is_split, job_id_of, tabular
from bros_client._transport import DEFAULT_URL, ClientError, Json, given
from bros_core.internal import merged


class Client(AbstractContextManager["Client"]):
    """A connection to a server. Use it in a `with`, or call `close`.

    Args:
        url: By default `BROS_URL`, or else port 8000 of this machine.
        api_key: By default `BROS_API_KEY`.
        retry_seconds: How long to retry a broken connection, a 429, or a 502 to 504. `wait`
            retries for at least a minute. A retry never makes a second dataset, job or sweep.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_seconds: float = 30
    ) -> None:
        address = url or os.environ.get("BROS_URL") or DEFAULT_URL
        self._api = _http.Client(address, api_key, retry_seconds)

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection."""
        self._api.close()

    def clean(
        self,
        data: Data,
        validation: Any = None,
        *,
        label_column: Any = None,
        spec: Mapping[str, Any] | None = None,
        quiet: bool = False,
        **options: Any,
    ) -> Data:
        """Upload `data`, wait for its suggested job, and return it as `Job.annotate` does.

        Args:
            data: A DataFrame, or a Hugging Face `Dataset` or `DatasetDict`. Of the last, `train` is
                checked, `validation` is trusted, and other splits come back as they are.
            validation: Rows whose labels you trust.
            label_column: By default `label`, or the only `ClassLabel`.
            spec: Changes to the suggested job, such as `{"seed": 1}`.
            quiet: Print no warnings or progress.
            **options: Passed to `upload`.
        """
        own = tabular(data)
        column = label_column_of(own, label_column)
        if validation is None and is_split(data) and "validation" in cast(Any, data):
            validation = cast(Any, data)["validation"]
            warn([] if quiet else ["The labels of the validation split are taken to be right."])
        dataset = self.upload(own.data, validation, label_column=str(column), quiet=True, **options)
        job = self.submit(merged(dataset.suggested_spec, _plain(spec or {})))
        if not quiet:
            # The job says itself what it could do without trusted rows.
            warn(text for text in dataset.summary["warnings"] if "no validation set" not in text)
            note(f"Submitted job {job.id}.")
        return job.wait(progress=not quiet).annotate(data, label_column=column)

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
        """Store a dataset on the server.

        Args:
            train: A file, folder, DataFrame, Hugging Face `Dataset` or pair `(x, y)`. A DataFrame's
                index gives the ids, unless a column does or it holds fractions or blanks.
            validation: The trusted split.
            test: The test split.
            tokenizer: A `tokenizer.json`.
            name: A name for lists.
            idempotency_key: Makes the call safe to repeat.
            quiet: Print no warnings.
            **options: Those of `bros_core.read_dataset`.
        """
        files = {"train": train, "validation": validation, "test": test, "tokenizer": tokenizer}
        if name is None and not isinstance(train, str | os.PathLike):
            name = "train"
        if isinstance(as_tabular(train), Frame):
            # Columns named 0, 1 and so on would look like a row of data.
            options.setdefault("header", True)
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
        """Queue a job.

        Args:
            spec: The job's spec.
            idempotency_key: Makes the call safe to repeat.
            **fields: Further fields of the spec. `dataset` may be a `Dataset` or an id.
        """
        return Job(self._api, self._api.submit(_job_spec(spec, fields), idempotency_key))

    def estimate(
        self,
        spec: Mapping[str, Any] | None = None,
        *,
        budget_bytes: int | None = None,
        **fields: Any,
    ) -> Json:
        """Return the server's `bros_core.MemoryEstimate` for a job, as a dictionary.

        Args:
            spec: The job's spec.
            budget_bytes: The memory to fit in.
            **fields: As in `submit`.
        """
        return self._api.estimate(_job_spec(spec, fields), budget_bytes)

    def submit_sweep(
        self,
        job: Mapping[str, Any],
        parameters: Mapping[str, Any],
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Sweep:
        """Start a sweep.

        Args:
            job: The spec that the trials share.
            parameters: The values or range of each field to vary.
            idempotency_key: Makes the call safe to repeat.
            **fields: `search`, `trials`, `parallel`, `prune` and `seed`.
        """
        spec = _plain({"job": _job_spec(job, {}), "parameters": parameters, **fields})
        return Sweep(self._api, self._api.submit_sweep(spec, idempotency_key))

    def dataset(self, dataset_id: str) -> Dataset:
        """Fetch a dataset.

        Args:
            dataset_id: Its id.
        """
        return Dataset(self._api, self._api.dataset(dataset_id))

    def job(self, job_id: Any) -> Job:
        """Fetch a job.

        Args:
            job_id: Its id, or what `clean` returned.
        """
        found = job_id if isinstance(job_id, str) else job_id_of(job_id)
        return Job(self._api, self._api.job(found))

    def sweep(self, sweep_id: str) -> Sweep:
        """Fetch a sweep.

        Args:
            sweep_id: Its id.
        """
        return Sweep(self._api, self._api.sweep(sweep_id))

    def datasets(self) -> Iterator[Dataset]:
        """List the datasets."""
        return (Dataset(self._api, each) for each in self._api.datasets())

    def jobs(
        self,
        *,
        state: str | None = None,
        task: str | None = None,
        solver: str | None = None,
        dataset_id: str | None = None,
        name: str | None = None,
        owner: str | None = None,
    ) -> Iterator[Job]:
        """List the jobs that match, newest first.

        Args:
            state: Such as `running`.
            task: A task's name.
            solver: A solver's name.
            dataset_id: A dataset's id.
            name: The `name` in the job's spec.
            owner: A key's name, or the id of an owner.
        """
        filters = {"task": task, "solver": solver, "dataset_id": dataset_id}
        found = self._api.jobs(state, **filters, name=name, owner=owner)
        return (Job(self._api, each) for each in found)

    def cancel_jobs(self, **filters: str) -> Json:
        """Cancel the jobs that match. Says how many were `cancelled`, and how many `forbidden`.

        Args:
            **filters: At least one of those that `jobs` takes.
        """
        if unknown := filters.keys() - {"state", "task", "solver", "dataset_id", "name", "owner"}:
            raise TypeError(f"There is no filter {min(unknown)!r}.")
        return self._api.cancel_jobs(**filters)

    def sweeps(self) -> Iterator[Sweep]:
        """List the sweeps."""
        return (Sweep(self._api, each) for each in self._api.sweeps())

    def me(self) -> Json:
        """The key's `name`, `role` and `owner`."""
        return self._api.me()

    def audit(self) -> Iterator[Json]:
        """Who cancelled, deleted or changed what, newest first. It takes an admin key."""
        return self._api.audit()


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
