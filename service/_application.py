"""What the service does, whatever the transport."""

import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from bros_core import JobSpec, MemoryEstimate, SpecError
from bros_core._data import BUILTIN_NAMES, builtin_summary, read_dataset, save_dataset, summarize
from bros_core._estimate.report import estimate_from_summary
from bros_core._spec.fit import check_fit
from service._csv import render_csv
from service._errors import NotFoundError, UnavailableError
from service._records import Dataset, History, Job, JobResult, LogLine, Page, State, TablePage
from service._storage import Storage
from service._store.jobs import Overview
from service._store.store import Store


class Application:
    def __init__(self, store: Store, storage: Storage, on_queued: Callable[[], None]) -> None:
        self._store = store
        self._storage = storage
        self._on_queued = on_queued

    def add_dataset(
        self, files: Mapping[str, BinaryIO], *, label_column: str | None, id_column: str | None
    ) -> Dataset:
        """Read and keep an upload. `files` has train, and may have validation, test, tokenizer."""
        dataset_id = uuid.uuid4().hex
        with self._storage.stage() as staged:
            for name, source in files.items():
                with (staged / name).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
            paths = {name: staged / name for name in files}
            data = read_dataset(**paths, label_column=label_column, id_column=id_column)
            summary = summarize(data)
            stored = staged / "dataset"
            stored.mkdir()
            save_dataset(data, stored)
            self._storage.publish(stored, self._storage.dataset(dataset_id))
        return self._store.datasets.add(dataset_id, summary)

    def dataset(self, dataset_id: str) -> Dataset:
        if dataset_id in BUILTIN_NAMES:
            return Dataset(id=dataset_id, builtin=True, summary=builtin_summary(dataset_id))
        return self._store.datasets.get(dataset_id)

    def datasets(self, *, cursor: int | None, limit: int) -> Page[Dataset]:
        """Uploads, newest first. The first page starts with the built-in datasets."""
        uploads = self._store.datasets.page(cursor=cursor, limit=limit)
        builtins = [self.dataset(name) for name in BUILTIN_NAMES] if cursor is None else []
        return Page(items=builtins + uploads.items, next_cursor=uploads.next_cursor)

    def submit(self, spec: JobSpec, idempotency_key: str | None) -> tuple[Job, bool]:
        """Queue a job, and say whether it is new or was submitted before under this key."""
        dataset = self._dataset_of(spec)
        check_fit(spec, dataset.summary)
        job, created = self._store.jobs.add(
            spec.model_dump(mode="json"),
            upload_id=None if dataset.builtin else dataset.id,
            key=idempotency_key,
        )
        if created:
            self._on_queued()
        return job, created

    def estimate(self, spec: JobSpec, budget_bytes: int | None) -> MemoryEstimate:
        return estimate_from_summary(spec, self._dataset_of(spec).summary, budget_bytes)

    def _dataset_of(self, spec: JobSpec) -> Dataset:
        try:
            return self.dataset(spec.dataset.id)
        except NotFoundError as error:
            advice = f"Use the id of an upload, or one of {', '.join(BUILTIN_NAMES)}."
            raise SpecError("dataset.id", f"{error} {advice}") from error

    def job(self, job_id: str) -> Job:
        return self._store.jobs.get(job_id)

    def jobs(self, *, state: State | None, cursor: int | None, limit: int) -> Page[Job]:
        return self._store.jobs.page(state=state, cursor=cursor, limit=limit)

    def cancel(self, job_id: str) -> Job:
        return self._store.jobs.cancel(job_id)

    def result(self, job_id: str) -> JobResult:
        return self._store.jobs.result(job_id)

    def hyperparameters(self, job_id: str, *, start: int, limit: int) -> TablePage:
        result = self.result(job_id)
        columns, total = result.hyperparameter_columns, result.hyperparameter_rows
        stop = min(start + limit, total)
        rows = self._store.outputs.table(job_id, start, stop)
        return TablePage(
            items=[dict(zip(columns, row, strict=True)) for row in rows],
            next_cursor=str(stop) if stop < total else None,
            columns=columns,
            total=total,
        )

    def hyperparameters_csv(self, job_id: str) -> Iterator[bytes]:
        result = self.result(job_id)
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        return render_csv(result.hyperparameter_columns, rows)

    def history(self, job_id: str, max_points: int | None) -> History:
        return self._store.outputs.history(self.job(job_id).id, max_points)

    def log(self, job_id: str, *, cursor: int | None, limit: int) -> Page[LogLine]:
        return self._store.outputs.log(self.job(job_id).id, cursor=cursor, limit=limit)

    def artifact(self, job_id: str, name: str) -> Path:
        # Only a recorded name becomes a path, so no request can leave the job's folder.
        if all(name != artifact.name for artifact in self.result(job_id).artifacts):
            raise NotFoundError(f"Job {job_id} has no artifact {name[:80]!r}.")
        path = self._storage.artifacts(job_id, self.job(job_id).attempt) / name
        if not path.is_file():
            raise UnavailableError(
                f"The artifact {name!r} is not in the server's storage. The server and its "
                "workers need the same folder as BROS_STORAGE_URL."
            )
        return path

    def overview(self, *, results: int) -> Overview:
        return self._store.jobs.overview(results=results)

    def check_ready(self) -> None:
        """The broker is not needed: jobs accepted while it is down run once it is back."""
        self._store.check()
        self._storage.check()
