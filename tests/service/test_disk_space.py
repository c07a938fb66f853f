"""What gives room back: a job's success, retention, and deleting on a full disk."""

import os
import time
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update

from bros_core.internal import builtin_summary
from service._application import Application
from service._errors import ConflictError, StorageFullError
from service._records import Decided, StoredCheckpoint, StoredTrial
from service._scheduling import Reconciler
from service._scheduling.retention import Retention
from service._settings import Settings
from service._storage import FolderStorage, paths
from service._store import open_store
from service._store.schema import datasets, jobs, sweeps
from testing import disks, samples
from testing.waiting import eventually

DIGITS = builtin_summary("digits")


@pytest.mark.parametrize("keep", [False, True])
def test_success_drops_checkpoints_unless_they_are_to_be_kept(api, store, storage, start, keep):
    claim = start()
    stored = StoredCheckpoint(phase=0, step=5, validation_loss=1, attempt=1, size_bytes=1)
    with storage.stage() as staged:
        (staged / "file").write_bytes(b"c")
        storage.publish(staged / "file", paths.checkpoint(claim.job_id, stored))
    store.attempts.add_checkpoint(claim, stored)
    store.attempts.succeed(claim, samples.result(), keep)
    store.garbage.collect(storage.remove)
    page, file = (api.get(f"/v1/jobs/{claim.job_id}/checkpoints{end}") for end in ("", "/best"))
    assert bool(storage.names("checkpoints")) == bool(page.json()["items"]) == keep
    if keep:
        assert (file.content, page.json()["note"]) == (b"c", None)
    else:
        assert file.status_code == 404
        assert "BROS_KEEP_CHECKPOINTS" in page.json()["note"] in file.json()["detail"]


def test_what_a_killed_server_staged_goes_after_a_day(store, storage):
    attempt = paths.staging_name("a" * 32, 1)
    with storage.stage() as left, storage.stage() as recent, storage.stage(attempt) as running:
        for folder, hours in ((left, 25), (recent, 23), (running, 25)):
            (folder / "train").write_bytes(b"rows")
            os.utime(folder, (time.time() - 3600 * hours,) * 2)
        with Reconciler(store, storage, Settings(), lambda: None, []):
            eventually(lambda: not left.exists())
        assert (recent / "train").exists() and (running / "train").exists()


def test_retention_deletes_what_is_old_and_unused_and_is_audited(store):
    def job(upload=None):
        return store.jobs.add(samples.spec(), upload_id=upload)[0].id

    for name in ("unused", "of-old", "of-paused", "of-new", "of-sweep", "reviewed"):
        store.datasets.add(name, DIGITS)
    decided = Decided(index=0, id=None, action="drop", given_label="0", label=None, job_id="j")
    store.decisions.put("reviewed", [decided])
    old, paused, new = job("of-old"), job("of-paused"), job("of-new")
    ended, live = (store.sweeps.add({}, 1, upload_id="of-sweep", key=None)[0].id for _ in range(2))
    store.sweeps.add_trial(
        live, StoredTrial(number=0, parameters={}, state="running"), samples.spec()
    )
    [trial] = store.sweeps.trials(live)
    store.sweeps.end(ended, "finished")
    store.jobs.pause(paused)
    for each in (old, trial.job_id):
        store.jobs.cancel(each)
    past = datetime.now(UTC) - timedelta(days=3)
    with store.database.write() as connection:
        connection.execute(update(datasets).values(created_at=past))
        for table in (jobs, sweeps):
            connection.execute(
                update(table).where(table.c.finished_at > past).values(finished_at=past)
            )
    store.jobs.cancel(new)
    store.datasets.add("new", DIGITS)

    def deleted(days):
        Retention(store, days).apply()
        records = store.audit.page(cursor=None, limit=100).items
        return {each.target for each in records if each.key_name == "retention"}

    assert Settings().retention_days is None and deleted(4) == set()
    assert deleted(2) == {ended, old, "of-old", "unused"}
    with pytest.raises(ConflictError):
        store.datasets.delete("reviewed", only_unused=True)


@pytest.mark.slow
def test_everything_can_be_deleted_on_a_disk_that_keeps_filling_up(tmp_path):
    with disks.small_disk(tmp_path / "disk", 16) as disk:
        settings = Settings(home=disk)
        with open_store(settings.database) as store:
            store.database.keep_reserve()
            store.datasets.add("upload", DIGITS)
            store.jobs.add(samples.spec(), upload_id="upload")
            claim = store.attempts.claim("a", 600)
            for first in range(10):
                # Several times the reserve.
                store.attempts.add_rows(claim, first, [["x" * 800_000]])
            store.attempts.succeed(claim, samples.result())
            queued = store.jobs.add(samples.spec(), upload_id="upload")[0].id
            sweep = store.sweeps.add({}, 1, upload_id="upload", key=None)[0].id
        disks.fill(disk)
        with open_store(settings.database) as store:
            app = Application(store, FolderStorage(disk / "storage"), settings)
            with pytest.raises(StorageFullError):
                store.jobs.add(samples.spec())
            for act, target in [
                (app.cancel_job, queued),
                (app.delete_job, queued),
                (app.cancel_sweep, sweep),
                (app.delete_sweep, sweep),
                (app.delete_job, claim.job_id),
                (app.delete_dataset, "upload"),
            ]:
                disks.fill(disk)
                act(target)
            assert len(store.audit.page(cursor=None, limit=10).items) == 6
            assert app.list_jobs().items == app.list_sweeps().items == []
