"""The catalogue of uploaded datasets. Their contents are in the storage."""

from sqlalchemy import Connection, RowMapping, delete, select, update

from bros_core.internal import DatasetSummary
from service._auth import caller_name, own_idempotency_key, ownership
from service._errors import ConflictError
from service._records import Dataset, Original, Page, State
from service._storage import paths
from service._store.audit import record, whose
from service._store.database import Repository, even_on_full_disk, lock_own, now, upsert, visible
from service._store.expired import is_unused
from service._store.schema import datasets, jobs, sweeps
from service._store.transitions import discard, transition


class Datasets(Repository):
    def add(
        self,
        dataset_id: str,
        summary: DatasetSummary,
        *,
        name: str | None = None,
        key: str | None = None,
        digest: str = "",
        original: Original | None = None,
    ) -> Dataset:
        """If another request with this key came first, that is returned and this is discarded."""
        values = {"summary": summary.model_dump(mode="json"), "name": name, "digest": digest}
        values |= ownership() | {"original": original.model_dump(mode="json") if original else None}
        with self._database.write() as connection:
            statement = upsert(connection, datasets).values(
                **values, id=dataset_id, idempotency_key=own_idempotency_key(key), created_at=now()
            )
            statement = statement.on_conflict_do_nothing(index_elements=["idempotency_key"])
            if row := connection.execute(statement.returning(datasets)).mappings().first():
                return Dataset.model_validate(row)
            discard(connection, paths.of_dataset(dataset_id))
        if earlier := self.with_key(key, digest):
            return earlier
        raise ConflictError("The dataset with this idempotency key has just been deleted.")

    def with_key(self, key: str | None, digest: str) -> Dataset | None:
        row = self._keyed(datasets, key, lambda r: r["digest"] == digest, "other files or options")
        return Dataset.model_validate(row) if row else None

    def get(self, dataset_id: str) -> Dataset:
        return Dataset.model_validate(self._one(select(datasets), datasets, dataset_id))

    def full_id(self, start: str) -> str:
        return self._full_id(datasets, start)

    def original(self, dataset_id: str) -> Original | None:
        stored = self._one(select(datasets.c.original), datasets, dataset_id)["original"]
        return Original.model_validate(stored) if stored else None

    @even_on_full_disk
    def delete(self, dataset_id: str, *, only_unused: bool = False) -> None:
        """Jobs that have ended keep their results, and can no longer be retried."""
        users = jobs.c.upload_id == dataset_id
        with self._database.write() as connection:
            # The lock keeps new jobs from referring to it.
            row = lock_own(connection, datasets, dataset_id)
            unused = select(datasets.c.id).where(datasets.c.id == dataset_id, is_unused())
            if only_unused and not connection.scalar(unused):
                raise ConflictError(f"Dataset {dataset_id} has jobs or review decisions.")
            if sweep := connection.scalar(select(sweeps.c.id).filter_by(upload_id=dataset_id)):
                raise ConflictError(f"Dataset {dataset_id} is in use: sweep {sweep} is running.")
            if not only_unused:
                _cancel_paused_of_others(connection, row)
            ended = update(jobs).where(users, jobs.c.finished_at.is_not(None))
            connection.execute(ended.values(upload_id=None))
            if user := connection.execute(select(jobs).where(users).limit(1)).first():
                raise ConflictError(
                    f"Dataset {dataset_id} is in use: job {user.id} is {user.state}. Cancel it, or "
                    "wait for it to end."
                )
            connection.execute(delete(datasets).filter_by(id=dataset_id))
            discard(connection, paths.of_dataset(dataset_id))
            detail = f"The upload {row['name'] or dataset_id!r} {whose(row['owner_name'])}."
            record(connection, "delete_dataset", dataset_id, detail)

    def page(self, *, cursor: int | None, limit: int) -> Page[Dataset]:
        return self._page(select(datasets).where(*visible(datasets)), Dataset, cursor, limit)


def _cancel_paused_of_others(connection: Connection, dataset: RowMapping) -> None:
    """They would keep its owner from ever deleting it."""
    if not dataset["owner"]:
        return
    paused = select(jobs).filter_by(upload_id=dataset["id"], state=State.PAUSED)
    paused = paused.where(jobs.c.owner.is_distinct_from(dataset["owner"])).with_for_update()
    for job in connection.execute(paused).all():
        note = f"Cancelled, because {caller_name()} deleted its dataset."
        transition(connection, job.id, State.CANCELLED, note)
        record(connection, "cancel_job", job.id, f"A paused job {whose(job.owner_name)}. {note}")
