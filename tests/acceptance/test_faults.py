"""Faults of the broker, the database and the storage."""

import shutil

from redis import Redis as RedisClient

from service._workers import QUEUES, Broker
from testing import samples
from testing.deployment import Deployment
from testing.servers import Postgres
from testing.waiting import eventually


def test_repeated_messages_run_a_job_once(distributed, redis):
    distributed.serve()
    job = distributed.client.submit(samples.spec())
    eventually(lambda: redis.length(QUEUES["cpu"]) == 1)
    for _ in range(2):
        Broker(redis.url).top_up("cpu", 6)
    assert redis.length(QUEUES["cpu"]) == 6
    distributed.start("worker", "--concurrency", 2)
    distributed.until_ended(job)
    eventually(lambda: redis.length(QUEUES["cpu"]) == 0)
    job = distributed.client.job(job["id"])
    assert (job["state"], job["attempt"]) == ("succeeded", 1)


def test_a_job_submitted_while_redis_is_down_runs_once_it_is_back(distributed, redis):
    distributed.serve()
    distributed.start("worker")
    eventually(lambda: "Waiting for jobs" in distributed.log.read_text())
    redis.stop()
    job = distributed.client.submit(samples.spec())
    eventually(lambda: "The broker is unavailable" in distributed.log.read_text())
    distributed.until(job, lambda latest: "broker is unavailable" in latest["waiting_reason"])
    redis.start()
    assert distributed.until_ended(job)["state"] == "succeeded"


def test_a_running_job_survives_a_database_restart(tmp_path):
    with (
        Postgres() as postgres,
        Deployment(tmp_path, database_url=postgres.url(), lease_seconds=600) as deployment,
    ):
        deployment.serve("--workers", 0)
        deployment.start("worker")
        job = deployment.client.submit(samples.spec(steps=samples.ENDLESS))
        deployment.until_training(job)
        postgres.stop()
        eventually(lambda: f"{job['id']}: The database is" in deployment.log.read_text())
        postgres.start()
        step = deployment.client.job(job["id"])["step"]
        assert deployment.until(job, lambda latest: latest["step"] > step)["attempt"] == 1


def test_a_worker_without_the_dataset_says_what_to_share(embedded):
    (embedded.folder / "train.csv").write_bytes(samples.flowers(40))
    embedded.serve()
    columns = {"label_column": "species", "id_column": "name"}
    dataset = embedded.client.upload(*[embedded.folder / "train.csv"] * 2, **columns)
    shutil.rmtree(embedded.home / "storage" / "datasets")
    job = embedded.until_ended(embedded.client.submit(samples.spec(dataset={"id": dataset["id"]})))
    assert job["error_kind"] == "data"
    assert "BROS_STORAGE_URL" in job["error"]


def test_a_worker_that_cannot_acknowledge_a_message_still_takes_the_next(distributed, redis):
    """As when Redis restarts between the two. Kombu's acknowledgement begins with ZREM."""
    distributed.serve()
    with RedisClient.from_url(redis.url) as connection:
        connection.execute_command("ACL", "SETUSER", "default", "-zrem")
    distributed.start("worker")
    for seed in range(2):
        job = distributed.client.submit(samples.spec(seed=seed))
        assert distributed.until_ended(job)["state"] == "succeeded"
