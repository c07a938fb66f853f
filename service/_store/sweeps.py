"""Sweeps and their trials. A trial and its job are added, or stopped, in one transaction."""

import uuid
from collections import defaultdict
from statistics import fmean
from typing import Any

from sqlalchemy import Connection, RowMapping, delete, insert, select, update
from sqlalchemy.exc import IntegrityError

from bros_core.internal import storable
from service._auth import own_idempotency_key
from service._errors import ConflictError, NotFoundError
from service._records import Footprint, Page, State, StoredTrial, Sweep, Trial
from service._store.audit import record, whose
from service._store.database import Repository, even_on_full_disk, lock_own, now, upsert, visible
from service._store.jobs import insert_job, origin_of, same_spec
from service._store.schema import jobs, sweeps, trials
from service._store.transitions import transition

_RANKS = ["succeeded", "running", "pruned", "cancelled", "failed"]


class Sweeps(Repository):
    def add(
        self, spec: dict[str, Any], planned: int, *, upload_id: str | None, key: str | None
    ) -> tuple[Sweep, bool]:
        """Start a sweep, or find the one that has this idempotency key. Say whether it is new."""
        values = {"id": uuid.uuid4().hex, "spec": spec, "planned": planned, "state": "running"}
        try:
            with self._database.write() as connection:
                statement = upsert(connection, sweeps).values(
                    **values | origin_of(connection, upload_id),
                    idempotency_key=own_idempotency_key(key),
                    dataset_id=upload_id,
                    created_at=now(),
                )
                statement = statement.on_conflict_do_nothing(index_elements=["idempotency_key"])
                row = connection.execute(statement.returning(sweeps)).mappings().first()
        except IntegrityError as error:
            raise NotFoundError(f"There is no dataset {upload_id!r}.") from error
        if row:
            return Sweep.model_validate(row), True
        earlier = self.with_key(key, spec)
        return (
            (earlier, False) if earlier else self.add(spec, planned, upload_id=upload_id, key=key)
        )

    def with_key(self, key: str | None, spec: dict[str, Any]) -> Sweep | None:
        row = self._keyed(sweeps, key, lambda row: _is_same(row["spec"], spec), "another spec")
        return Sweep.model_validate(row) if row else None

    def get(self, sweep_id: str) -> Sweep:
        return Sweep.model_validate(self._one(select(sweeps), sweeps, sweep_id))

    def full_id(self, start: str) -> str:
        return self._full_id(sweeps, start)

    def page(self, *, cursor: int | None, limit: int) -> Page[Sweep]:
        return self._page(select(sweeps).where(*visible(sweeps)), Sweep, cursor, limit)

    def running(self) -> dict[str, dict[str, Any]]:
        query = select(sweeps.c.id, sweeps.c.spec).filter_by(state="running")
        with self._database.read() as connection:
            return {row.id: row.spec for row in connection.execute(query.order_by(sweeps.c.number))}

    def trials(self, sweep_id: str) -> list[StoredTrial]:
        query = select(trials).filter_by(sweep_id=sweep_id).order_by(trials.c.number)
        with self._database.read() as connection:
            return [StoredTrial.model_validate(row) for row in connection.execute(query).mappings()]

    def ranking(self, sweep_id: str) -> list[Trial]:
        """Those that succeeded come first, by validation loss."""
        stored = self.trials(self.get(sweep_id).id)
        losses = defaultdict(list)
        for trial in stored:
            if trial.state == "succeeded" and trial.validation_loss is not None:
                losses[_without_seed(trial)].append(trial.validation_loss)
        stored.sort(key=lambda trial: (_RANKS.index(trial.state), trial.validation_loss or 0))
        means = {setting: fmean(values) for setting, values in losses.items()}
        return [
            Trial(**trial.model_dump(), mean_over_seeds=means.get(_without_seed(trial)))
            for trial in stored
        ]

    def add_trial(
        self,
        sweep_id: str,
        trial: StoredTrial,
        job: dict[str, Any] | None,
        footprint: Footprint | None = None,
    ) -> bool:
        """False if the sweep has ended, or another server has added this trial."""
        with self._database.write() as connection:
            row = _locked(connection, sweep_id)
            same = select(trials.c.number).filter_by(sweep_id=sweep_id, number=trial.number)
            if row["state"] != "running" or connection.execute(same).first():
                return False
            if job and row["upload_id"]:
                # The sweep may name it by the start of its id.
                job = job | {"dataset": job["dataset"] | {"id": row["upload_id"]}}
            queued = job and insert_job(connection, job, row, None, footprint)
            values = trial.model_dump(mode="json") | {"job_id": queued and queued.id}
            connection.execute(insert(trials).values(sweep_id=sweep_id, **values))
        return True

    def end_trial(self, sweep_id: str, trial: StoredTrial) -> None:
        with self._database.write() as connection:
            if _locked(connection, sweep_id)["state"] != "running":
                return
            note = "Stopped by its sweep, for a validation loss above the median."
            # A job that has just ended is recorded as such in the next round.
            if trial.state != "pruned" or _cancel(connection, trial.job_id, note):
                statement = update(trials).filter_by(sweep_id=sweep_id, number=trial.number)
                values = trial.model_dump(mode="json")
                connection.execute(statement.filter_by(state="running").values(values))

    @even_on_full_disk
    def end(self, sweep_id: str, state: str, error: str | None = None) -> None:
        """End a sweep that is running, with the trials that are."""
        with self._database.write() as connection:
            if (row := _locked(connection, sweep_id))["state"] != "running":
                return
            if state == "cancelled":
                record(connection, "cancel_sweep", sweep_id, f"A sweep {whose(row['owner_name'])}.")
            live = (trials.c.sweep_id == sweep_id) & (trials.c.state == "running")
            for job_id in connection.scalars(select(trials.c.job_id).where(live)).all():
                _cancel(connection, job_id, "Cancelled with its sweep.")
            connection.execute(update(trials).where(live).values(state="cancelled"))
            values = {"state": state, "error": error and storable(error), "upload_id": None}
            statement = update(sweeps).filter_by(id=sweep_id)
            connection.execute(statement.values(**values, finished_at=now()))

    @even_on_full_disk
    def delete(self, sweep_id: str) -> None:
        with self._database.write() as connection:
            if (row := _locked(connection, sweep_id))["state"] == "running":
                raise ConflictError(f"Sweep {sweep_id} is running. Cancel it first.")
            connection.execute(delete(sweeps).filter_by(id=sweep_id))
            record(connection, "delete_sweep", sweep_id, f"A sweep {whose(row['owner_name'])}.")


def _is_same(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    """These two sections have no defaults, so a field that one lacks is a difference."""
    exact = all(stored[section] == given[section] for section in ("job", "parameters"))
    return exact and same_spec(stored, given)


def _without_seed(trial: StoredTrial) -> frozenset[object]:
    return frozenset(item for item in trial.parameters.items() if item[0] != "seed")


def _locked(connection: Connection, sweep_id: str) -> RowMapping:
    return lock_own(connection, sweeps, sweep_id)


def _cancel(connection: Connection, job_id: str | None, note: str) -> bool:
    live = select(jobs.c.id).filter_by(id=job_id, finished_at=None).with_for_update()
    if found := connection.scalar(live):
        transition(connection, found, State.CANCELLED, note)
    return bool(found)
