"""Jobs from submission to their end, with real processes, in both modes."""

import csv
import io
import signal
from pathlib import Path

import psutil
import safetensors.numpy

from testing import samples
from testing.deployment import is_gone
from testing.servers import Prometheus
from testing.waiting import DEADLINE_SECONDS, eventually


def start_endless_job(stack):
    job = stack.until_training(stack.client.submit(samples.spec(steps=samples.ENDLESS)))
    [training] = stack.worker.children()
    return job, training


def test_a_cleaning_job_reaches_the_database_and_prometheus(stack):
    # Python would import these in place of ours, if the working directory were on its path.
    for name in ("worker.py", "service.py"):
        (stack.folder / name).write_text("raise SystemExit('shadowed')")
    client = stack.client
    with Prometheus(client.url) as prometheus:
        job = stack.until_ended(client.submit(samples.spec(steps=600)))
        assert (job["state"], job["attempt"], job["step"]) == ("succeeded", 1, job["total_steps"])
        result = client.result(job["id"])
        series = f'bros_result_metric{{job_id="{job["id"]}",name="test_accuracy"}}'
        assert eventually(lambda: prometheus.query(series)) == [result["metrics"]["test_accuracy"]]

    assert result["metrics"]["test_accuracy"] > 0.8
    assert result["metrics"]["auroc_suspicion"] > 0.9
    assert result["peak_memory_source"] == "process_rss"
    assert result["peak_memory_bytes"] > 2**26
    assert "torch" in result["versions"]
    history = client.metrics(job["id"])
    assert (history[0]["step"], history[-1]["step"]) == (0, job["step"])
    table = list(
        csv.DictReader(io.StringIO(b"".join(client.hyperparameters_csv(job["id"])).decode()))
    )
    assert list(table[0])[:5] == ["index", "label", "weight", "suspicion", "suggested_label"]
    weights = [row["weight"] for row in client.hyperparameters(job["id"])]
    assert [float(row["weight"]) for row in table] == weights
    assert safetensors.numpy.load(b"".join(client.artifact(job["id"], "model.safetensors")))
    if psutil.LINUX:
        for process in (stack.server, stack.worker):
            assert "libtorch" not in Path(f"/proc/{process.pid}/maps").read_text()


def test_divergence_is_explained_keeps_its_metrics_and_is_not_retried(stack):
    spec = samples.spec(stepsizes={"lower": 1e9}, clip=None, steps=500)
    job = stack.until_ended(stack.client.submit(spec))
    assert (job["state"], job["attempt"], job["error_kind"]) == ("failed", 1, "divergence")
    assert f"step {job['error_details']['step']}" in job["error"]
    assert f"stepsizes.{job['error_details']['variable']}" in job["error"]
    assert stack.client.metrics(job["id"])[0]["step"] == 0


def test_a_cancelled_or_killed_training_frees_the_worker(stack):
    job, training = start_endless_job(stack)
    assert stack.client.cancel(job["id"])["state"] == "cancelled"
    eventually(lambda: is_gone(training))
    assert stack.client.metrics(job["id"])

    job, killed = stack.client.submit(samples.spec(steps=samples.ENDLESS)), [training]
    for _ in range(3):
        [training] = eventually(lambda: [p for p in stack.worker.children() if p not in killed])
        training.kill()
        killed.append(training)
    job = stack.until_ended(job)
    assert (job["state"], job["attempt"], job["error_kind"]) == ("failed", 3, "killed")
    assert "lower micro_batch_size" in job["error"]
    assert list(stack.folder.glob("**/staging/*")) == []


def test_a_job_outlives_a_stopped_worker_and_a_killed_one(stack):
    job, training = start_endless_job(stack)
    stack.worker.send_signal(signal.SIGTERM)
    assert stack.worker.wait(DEADLINE_SECONDS) == 0
    assert is_gone(training)

    worker = stack.restart_worker()
    stack.until_training(job, attempt=2)
    [training] = worker.children()
    worker.kill()
    eventually(lambda: is_gone(training))

    stack.restart_worker()
    stack.until_training(job, attempt=3)
    log = [line["message"] for line in stack.client.logs(job["id"])]
    assert [line for line in log if "Queued again" in line] == [
        "The worker was stopped. Queued again.",
        "The worker stopped responding. Queued again.",
    ]
    assert [each["step"] for each in stack.client.metrics(job["id"])].count(0) == 1
    assert [path.name for path in stack.folder.glob("**/staging/*")] == [f"{job['id']}-3"]
