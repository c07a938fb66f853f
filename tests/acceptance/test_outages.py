"""A database that stays away for longer than a lease. With one attempt allowed, none is spent."""

import time
from contextlib import contextmanager

import pytest

from testing import samples
from testing.deployment import Deployment
from testing.servers import Postgres
from testing.waiting import DEADLINE_SECONDS, eventually

LEASE, EVERY = 4, 50


@pytest.fixture
def stack(tmp_path):
    with (
        Postgres() as postgres,
        Deployment(
            tmp_path, database_url=postgres.url(), lease_seconds=LEASE, max_attempts=1
        ) as own,
    ):
        own.postgres = postgres
        own.serve("--workers", 0)
        yield own


def started(stack):
    worker = stack.start("worker")
    spec = samples.spec(steps=samples.ENDLESS, eval_every=EVERY)
    return worker, stack.until_training(stack.client.submit(spec))


def written(stack):
    files = stack.home.glob("storage/checkpoints/*/*.safetensors")
    return max((int(file.stem.split("-")[-1]) for file in files), default=0)


def goes_on(stack, job, step):
    """Returns the job and its log, once it is past this step with no evaluation missing."""
    job = stack.until(job, lambda latest: latest["step"] > step + 2 * EVERY)
    steps = [each["step"] for each in stack.client.metrics(job["id"])]
    assert steps == list(range(0, steps[-1] + 1, EVERY)) and steps[-1] > step
    eventually(lambda: not list(stack.home.glob("storage/checkpoints/*/*.json")))
    log = "\n".join(line["message"] for line in stack.client.logs(job["id"]))
    assert "stopped responding" not in log
    return job, log


@contextmanager
def stopped(postgres):
    postgres.stop()
    yield
    postgres.start()


@pytest.mark.parametrize("outage", [stopped, Postgres.frozen])
def test_a_job_writes_a_checkpoint_and_trains_on(stack, outage):
    _, job = started(stack)
    with outage(stack.postgres):
        step = eventually(lambda: written(stack), stack.log.read_text)
        time.sleep(LEASE)
    job, log = goes_on(stack, job, step)
    assert job["attempt"] == 1 and "The database does not answer" in log
    assert stack.checkpoints(job)[0]["step"] >= step


def test_a_worker_that_is_stopped_meanwhile_leaves_its_work_to_the_next(stack):
    worker, job = started(stack)
    with stopped(stack.postgres):
        worker.terminate()
        assert worker.wait(DEADLINE_SECONDS) == 0
    step = written(stack)
    assert step >= job["step"]
    stack.start("worker")
    job, log = goes_on(stack, job, step)
    assert f"Resumed from the checkpoint of step {step}." in log and "take again" not in log
    assert "could not reach the database" in log
    assert b'bros_jobs_requeued_total{cause="database"} 1.0' in stack.get("/metrics")
