"""Jobs that are interrupted, with real PostgreSQL, Redis and Celery processes."""

import json
import signal
import time
from contextlib import suppress

import psutil
import redis as redis_client

from testing import disks, samples
from testing.deployment import Deployment, is_gone
from testing.outcomes import outcome
from testing.servers import S3, Postgres
from testing.waiting import DEADLINE_SECONDS, eventually

UPLOAD = {"label_column": "species", "id_column": "name"}


def upload(deployment):
    (path := deployment.folder / "train.csv").write_bytes(samples.flowers(200))
    return {"id": deployment.client.upload(path, path, **UPLOAD)["id"], "label_noise": 0.3}


def messages(deployment, job):
    return [line["message"] for line in deployment.client.logs(job["id"])]


class Relay:
    """Lets each attempt advance a little, then holds its process still for the next fault."""

    def __init__(self, deployment, job):
        self.deployment, self.job, self.step, self.seen = deployment, job, 0, []

    def advance(self, worker):
        def moved_on():
            job = self.deployment.client.job(self.job["id"])
            assert not job["finished_at"], job
            new = [each for each in worker.children() if each not in self.seen]
            kept = self.deployment.checkpoints(self.job)
            return new and kept and kept[0]["step"] > self.step and (new[0], kept[0]["step"])

        training, self.step = eventually(moved_on, self.deployment.log.read_text)
        training.suspend()
        self.seen.append(training)
        # What it wrote before it was held belongs to this attempt.
        time.sleep(0.3)
        self.step = self.deployment.checkpoints(self.job)[0]["step"]
        return training


def test_a_job_that_meets_every_fault_equals_one_that_met_none(tmp_path, redis):
    settings = {"lease_seconds": 3, "checkpoint_seconds": 0.05, "max_attempts": 20}
    with (
        Postgres() as postgres,
        Deployment(
            tmp_path, database_url=postgres.url(), broker_url=redis.url, **settings
        ) as stack,
    ):
        stack.serve()
        spec = samples.spec(
            dataset=upload(stack), steps=800, eval_every=10, model={"name": "mlp", "width": 16}
        )
        job, worker = stack.client.submit(spec), stack.start("worker")
        relay = Relay(stack, job)

        relay.advance(worker).kill()

        training = relay.advance(worker)
        stack.client.pause(job["id"])
        paused = stack.until(job, lambda latest: latest["state"] == "paused")
        assert stack.checkpoints(job)[0]["step"] >= paused["step"] > 0
        stack.client.resume(job["id"])
        relay.step = stack.checkpoints(job)[0]["step"]

        training = relay.advance(worker)
        frozen, worker = worker, stack.start("worker")
        frozen.suspend()
        superseded, training = training, relay.advance(worker)
        frozen.resume()
        with suppress(psutil.NoSuchProcess):
            superseded.resume()
        eventually(lambda: is_gone(superseded))
        frozen.terminate()
        assert frozen.wait(DEADLINE_SECONDS) == 0

        worker.kill()
        stack.server.kill()
        with suppress(psutil.NoSuchProcess):
            training.resume()
        eventually(lambda: is_gone(training))
        postgres.stop()
        redis.stop()
        postgres.start()
        redis.start()
        stack.serve()
        with redis_client.Redis.from_url(redis.url) as connection:
            connection.flushall()
        del stack.environment["BROS_CHECKPOINT_SECONDS"]
        stack.start("worker", "--concurrency", 2)
        undisturbed = stack.client.submit(spec)

        assert stack.until_ended(job)["attempt"] == 5
        assert stack.until_ended(undisturbed)["attempt"] == 1
        assert outcome(stack.client, job["id"]) == outcome(stack.client, undisturbed["id"])
        assert sum(line.startswith("Resumed from") for line in messages(stack, job)) == 4
        assert all(map(is_gone, relay.seen))
        eventually(lambda: not list(stack.home.glob("storage/checkpoints/*")))
        eventually(lambda: not list(stack.home.glob("storage/staging/*")))


def test_a_full_storage_loses_no_job(tmp_path):
    with (
        disks.small_disk(tmp_path / "disk", 4) as disk,
        Deployment(tmp_path, storage_url=disk, checkpoint_seconds=0.2) as stack,
    ):
        stack.serve()
        spec, filler = samples.spec(dataset=upload(stack), steps=100), disks.fill(disk)
        job = stack.until_ended(stack.client.submit(spec))
        assert (job["state"], job["error_kind"], job["step"]) == ("failed", "storage", 100)
        assert any("was not written" in line for line in messages(stack, job))
        refusal = stack.run("datasets", "upload", "train.csv", "--label-column", "species")
        assert "No space left" in refusal.stderr
        stack.server.kill()
        stack.serve()
        filler.unlink()
        stack.client.retry(job["id"])
        assert stack.until_ended(job)["state"] == "succeeded"
        assert [each["step"] for each in stack.client.metrics(job["id"])] == [*range(0, 101, 5)]


def test_on_s3_a_job_moves_between_nodes_and_a_time_limit_keeps_its_work(tmp_path, postgres):
    settings = {"database_url": postgres.create_database(), "log_format": "json"}
    with S3() as s3, Deployment(tmp_path, storage_url=s3.url, **settings) as stack:
        stack.environment |= s3.environment

        def node(name, *command):
            stack.environment["BROS_HOME"] = str(tmp_path / name)
            return stack.start(*command) if command else stack.serve("--workers", 0)

        node("server")
        dataset, first = upload(stack), node("first", "worker")
        job = stack.until_training(stack.client.submit(samples.spec(dataset=dataset, steps=10**7)))
        first.send_signal(signal.SIGTERM)
        assert first.wait(DEADLINE_SECONDS) == 0
        stopped = stack.checkpoints(job)[0]["step"]
        assert stopped >= stack.client.job(job["id"])["step"]

        node("second", "worker")
        stack.until(job, lambda latest: latest["step"] > stopped)
        assert f"Resumed from the checkpoint of step {stopped}." in messages(stack, job)
        stack.client.cancel(job["id"])
        late = stack.client.submit(samples.spec(dataset=dataset, steps=10**7, time_limit_seconds=1))
        done = stack.client.submit(samples.spec(dataset=dataset))
        assert stack.until_ended(late)["error_kind"] == "time_limit"
        assert stack.until_ended(done)["state"] == "succeeded"
        assert outcome(stack.client, done["id"])["files"]

        assert {name.split("/")[1] for name in s3.names()} == {
            "datasets",
            "originals",
            "checkpoints",
            "artifacts",
        }
        for each in (job, late, done):
            assert stack.run("jobs", "delete", each["id"]).returncode == 0
        assert stack.run("datasets", "delete", dataset["id"]).returncode == 0
        assert s3.names() == []
        lines = [json.loads(line) for line in stack.log.read_text().splitlines()]
        assert {"job_id": done["id"], "attempt": 1}.items() <= next(
            line for line in lines if line["message"] == "succeeded."
        ).items()


def test_each_gpu_has_one_job(embedded):
    """The names are made up, and torch's CPU build runs a job for `auto` all the same."""
    embedded.serve("--workers", 0)
    embedded.environment |= {"CUDA_VISIBLE_DEVICES": "GPU-a,GPU-b", "TMPDIR": str(embedded.folder)}
    worker = embedded.start("worker", "--concurrency", 3)
    spec = samples.spec(steps=samples.ENDLESS, device="auto")
    first, _, third = (embedded.client.submit(spec) for _ in range(3))

    def lent():
        return sorted(each.environ()["CUDA_VISIBLE_DEVICES"] for each in worker.children())

    embedded.until(third, lambda latest: "is busy" in latest["waiting_reason"])
    eventually(lambda: lent() == ["GPU-a", "GPU-b"])
    assert embedded.client.job(third["id"])["state"] == "queued"
    embedded.client.cancel(first["id"])
    embedded.until(third, lambda latest: latest["state"] == "running")
    eventually(lambda: lent() == ["GPU-a", "GPU-b"])


def test_a_job_on_two_ranks_pauses_resumes_and_leaves_no_process(embedded):
    server = embedded.serve()
    spec = samples.spec(dataset=upload(embedded), steps=samples.ENDLESS, devices=2)
    job = embedded.until_training(embedded.client.submit(spec))
    ranks = server.children(recursive=True)
    assert len(ranks) == 2
    assert json.loads(embedded.run("jobs", "pause", job["id"]).stdout)["pausing"]
    embedded.until(job, lambda latest: latest["state"] == "paused")
    eventually(lambda: all(map(is_gone, ranks)))
    step = embedded.checkpoints(job)[0]["step"]
    embedded.run("jobs", "resume", job["id"])
    embedded.until(job, lambda latest: latest["step"] > step)
    ranks = server.children(recursive=True)
    server.kill()
    eventually(lambda: all(map(is_gone, ranks)))
