"""Jobs that are too large or stuck, and workers that are cut off, with real processes."""

import json
import re

from testing import disks, samples
from testing.deployment import Deployment, is_gone
from testing.waiting import eventually


def test_a_job_that_is_too_large_is_not_started_and_one_that_is_stopped_is_noticed(embedded):
    embedded.environment["BROS_WORKER_MEMORY_BYTES"] = "2GiB"
    embedded.environment["BROS_TOO_LARGE_SECONDS"] = "600"
    server, client = embedded.serve("--workers", 2), embedded.client
    large = client.submit(samples.spec(model={"name": "mlp", "width": 16384, "depth": 3}))
    job = embedded.until_training(client.submit(samples.spec(steps=samples.ENDLESS)))
    assert job["needed_bytes"] > job["peak_memory_bytes"]

    def stop():
        [training] = [each for each in server.children() if "worker._training" in each.cmdline()]
        training.suspend()
        return training

    training = stop()
    embedded.until(job, lambda latest: latest["stalled_since"])
    assert re.search(r"bros_job_stalled\{.*\} 1.0", embedded.get("/metrics").decode())
    assert "stopped by a signal" in list(client.logs(job["id"]))[-1]["message"]
    training.resume()
    embedded.until(job, lambda latest: not latest["stalled_since"])

    large = embedded.until(large, lambda latest: latest["needed_source"] != "bound")
    assert large["attempt"] == 0 and large["needed_bytes"] > 2**31
    assert re.search(r"\d GiB of memory, .* has 2.0 GiB", large["waiting_reason"])

    training = stop()
    server.kill()
    eventually(lambda: is_gone(training))


def test_workers_that_are_cut_off_say_so(distributed, redis, postgres):
    distributed.serve()
    job = distributed.client.submit(samples.spec())
    wrong = {
        "BROS_BROKER_URL": redis.url[:-1] + "1",
        "BROS_STORAGE_URL": str(distributed.folder / "elsewhere"),
        "BROS_DATABASE_URL": postgres.create_database(),
    }
    right, workers = distributed.environment, {}
    for name, value in wrong.items():
        distributed.environment = right | {name: value}
        workers[name] = distributed.start("worker")

    def faults():
        listed = json.loads(distributed.get("/v1/workers"))["items"]
        found = {int(each["name"].split()[-1]): each["fault"] or "" for each in listed}
        return [name for name, worker in workers.items() if name in found.get(worker.pid, "")]

    eventually(lambda: faults() == list(wrong), distributed.log.read_text)
    for name in wrong:
        eventually(lambda name=name: re.search(f"is cut off.*{name}", distributed.log.read_text()))
    job = distributed.until(job, lambda latest: "cannot take it" in latest["waiting_reason"])
    assert job["attempt"] == 0
    assert b"bros_workers_cut_off 3.0" in distributed.get("/metrics")


def test_a_server_starts_on_a_full_disk_and_deletes_there(tmp_path):
    with disks.small_disk(tmp_path / "disk", 4) as disk, Deployment(tmp_path, home=disk) as stack:
        (path := tmp_path / "train.csv").write_bytes(samples.flowers(200))
        stack.serve("--workers", 0)
        dataset = stack.client.upload(path, path, label_column="species", id_column="name")["id"]
        job = stack.client.submit(samples.spec(dataset={"id": dataset}))["id"]
        stack.client.pause(job)
        disks.fill(disk)
        stack.server.kill()
        stack.serve()
        stack.client.delete_job(job)
        stack.client.delete_dataset(dataset)
        # The worker's probe stays until the server has had room to announce itself.
        eventually(lambda: not any(each.is_file() for each in (disk / "storage").rglob("*")))


def test_a_job_that_can_never_fit_gets_one_answer_and_no_dry_run(embedded):
    embedded.environment["BROS_WORKER_MEMORY_BYTES"] = "4GiB"
    embedded.serve()
    sources = embedded.client.upload(*samples.write_sources(embedded.folder))["id"]
    model = {"width": 4096, "depth": 48, "heads": 8}
    job = embedded.client.submit(samples.mixture_spec(sources, model=model, mixture={}))
    reasons = {job["waiting_reason"]}
    job = embedded.until(job, lambda j: reasons.add(j["waiting_reason"]) or j["finished_at"])
    [reason] = reasons - {None}
    assert (job["error_kind"], job["error"]) == ("too_large", f"The job was not started. {reason}")
    assert "has 4.0 GiB" in reason and "Estimating" not in embedded.log.read_text()
