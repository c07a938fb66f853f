"""The store's invariants, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import func, select, update
from sqlalchemy.exc import IntegrityError

from service._errors import SupersededError, UnavailableError
from service._records import Failure, StoredCheckpoint
from service._store.schema import hyperparameters, jobs
from service._store.transitions import discard
from testing import samples
from testing.samples import progress

LONG, EXPIRED = 600, -1
FAILURE = Failure(error="It broke.", error_kind="internal")
CHECKPOINT = StoredCheckpoint(phase=0, step=5, validation_loss=None, attempt=1, size_bytes=1)


def queue(store):
    return store.jobs.add(samples.spec())[0]


def stored_blocks(store):
    with store.database.read() as connection:
        return connection.scalar(select(func.count()).select_from(hyperparameters))


def test_jobs_are_claimed_oldest_first(store):
    queued = [queue(store).id for _ in range(3)]
    assert [store.attempts.claim("a", LONG).job_id for _ in queued] == queued
    assert store.attempts.claim("a", LONG) is None


def test_racing_workers_claim_each_job_once(store):
    queued = [queue(store).id for _ in range(20)]
    with ThreadPoolExecutor(8) as pool:
        claims = list(pool.map(lambda _: store.attempts.claim("a", LONG), range(40)))
    assert sorted(claim.job_id for claim in claims if claim) == sorted(queued)


def test_racing_submissions_with_one_key_make_one_job(store):
    with ThreadPoolExecutor(8) as pool:
        added = list(pool.map(lambda _: store.jobs.add(samples.spec(), key="k"), range(16)))
    assert len({job.id for job, _ in added}) == 1
    assert sum(created for _, created in added) == 1


def test_times_are_in_utc(store):
    created = queue(store).created_at
    assert created.utcoffset() == timedelta(0)
    assert abs(created - datetime.now(UTC)) < timedelta(minutes=30)


def test_only_an_expired_lease_is_requeued(store):
    live, lost = queue(store), queue(store)
    store.attempts.claim("a", LONG)
    store.attempts.claim("b", EXPIRED)
    assert store.attempts.expire_leases(3) == [lost.id]
    assert [store.jobs.get(job.id).state for job in (live, lost)] == ["running", "queued"]


@pytest.mark.parametrize("loss", ["requeued", "reclaimed", "cancelled"])
def test_a_superseded_attempt_changes_nothing(store, loss):
    job = queue(store)
    stale = store.attempts.claim("a", EXPIRED)
    if loss == "cancelled":
        store.jobs.cancel(job.id)
    store.attempts.expire_leases(3)
    if loss == "reclaimed":
        assert store.attempts.claim("b", LONG).attempt == 2

    def everything():
        log = store.outputs.log(job.id, cursor=None, limit=100)
        return store.jobs.get(job.id), store.outputs.history(job.id), log, stored_blocks(store)

    before = everything()
    for write, *arguments in [
        (store.attempts.report, [progress(5, loss=1.0)], [("info", "late")]),
        (store.attempts.add_rows, 0, [[0, 0.5]]),
        (store.attempts.succeed, samples.result()),
        (store.attempts.fail, FAILURE),
        (store.attempts.release,),
        (store.attempts.lose, FAILURE, 3),
        (store.attempts.add_checkpoint, CHECKPOINT),
    ]:
        with pytest.raises(SupersededError):
            write(stale, *arguments)
    assert everything() == before


def test_a_new_attempt_starts_clean(store):
    job = queue(store)
    first = store.attempts.claim("a", EXPIRED)
    store.attempts.report(first, [progress(0, loss=9.0), progress(10, loss=8.0)])
    store.attempts.add_rows(first, 0, [[0, 0.5]])
    store.attempts.expire_leases(3)
    second = store.attempts.claim("b", LONG)
    assert (store.jobs.get(job.id).step, stored_blocks(store)) == (0, 0)
    store.attempts.report(second, [progress(0, loss=2.0)])
    assert [each.metrics for each in store.outputs.history(job.id).items] == [{"loss": 2.0}]


def test_lost_leases_are_capped_and_graceful_stops_do_not_count(store):
    job = queue(store)
    for _ in range(3):
        store.attempts.release(store.attempts.claim("a", LONG))
    for expected in ("queued", "failed"):
        store.attempts.report(store.attempts.claim("a", EXPIRED), [progress(0, loss=1.0)])
        store.attempts.expire_leases(2)
        assert store.jobs.get(job.id).state == expected
    failed = store.jobs.get(job.id)
    assert (failed.attempt, failed.error_kind) == (5, "worker_lost")
    assert store.outputs.history(job.id).total == 1


def test_a_write_can_be_repeated(store):
    job = queue(store)
    claim = store.attempts.claim("a", LONG)
    for _ in range(2):
        store.attempts.report(claim, [progress(0, loss=1.0)])
        store.attempts.add_rows(claim, 0, [[0, 0.5]])
    for _ in range(2):
        store.attempts.succeed(claim, samples.result(hyperparameter_rows=1))
    assert store.outputs.history(job.id).total == 1
    assert list(store.outputs.table(job.id, 0, 1)) == [[0, 0.5]]


def test_progress_between_evaluations_keeps_the_latest_metrics(store):
    job = queue(store)
    claim = store.attempts.claim("a", LONG)
    store.attempts.report(claim, [progress(0, loss=1.0)])
    store.attempts.report(claim, [progress(7)])
    latest = store.jobs.get(job.id)
    assert (latest.step, latest.metrics, latest.peak_memory_bytes) == (7, {"loss": 1.0}, 2**33)


def test_text_that_a_database_refuses_does_not_block_an_outcome(store):
    job = queue(store)
    claim = store.attempts.claim("a", LONG)
    store.attempts.report(claim, log=[("info", "a\0b\ud800")])
    store.attempts.fail(claim, Failure(error="c\0d", error_kind="data"))
    lines = store.outputs.log(job.id, cursor=None, limit=10).items
    assert [line.message for line in lines[1:]] == ["a?b?", "c?d"]


@pytest.mark.parametrize(
    "values",
    [
        {"state": "sleeping"},
        {"state": "running"},
        {"state": "cancelled"},
        {"state": "succeeded", "finished_at": datetime.now(UTC)},
        {"state": "failed", "finished_at": datetime.now(UTC)},
        {"lease_expires_at": datetime.now(UTC)},
        {"lost_leases": 1},
        {"upload_id": "missing"},
    ],
    ids=lambda values: "-".join([*values, values.get("state", "")]),
)
def test_the_database_refuses_an_impossible_job(store, values):
    queue(store)
    with pytest.raises(IntegrityError), store.database.write() as connection:
        connection.execute(update(jobs).values(values))


def test_a_paused_job_is_not_claimed(store):
    queue(store)
    with store.database.write() as connection:
        connection.execute(update(jobs).values(state="paused"))
    assert store.attempts.claim("a", LONG) is None


def test_a_file_that_cannot_be_removed_holds_up_no_other(store):
    with store.database.write() as connection:
        discard(connection, ["a", "stuck", "z"])
    tried = []

    def remove(path):
        tried.append(path)
        if path == "stuck":
            raise UnavailableError("The storage cannot be written")

    for _ in range(2):
        with pytest.raises(UnavailableError):
            store.garbage.collect(remove)
    assert sorted(tried) == ["a", "stuck", "stuck", "z"]
