"""Jobs, on both transports and both databases."""

import pytest

from bros_core import estimate_memory
from bros_core.internal import Artifact
from service._records import Failure, StoredCheckpoint, Worker
from service._storage import paths
from testing import samples
from testing.samples import progress
from testing.waiting import eventually
from tests.support.transports import Refused


def submit(call, **changes):
    return call("SubmitJob", spec=samples.spec(**changes))["job"]


def put(storage, path, content):
    with storage.stage() as staged:
        (staged / "file").write_bytes(content)
        storage.publish(staged / "file", path)


def checkpoint(store, storage, claim, step, loss):
    stored = StoredCheckpoint(
        phase=0, step=step, validation_loss=loss, attempt=claim.attempt, size_bytes=step
    )
    put(storage, paths.checkpoint(claim.job_id, stored), b"c" * step)
    store.attempts.add_checkpoint(claim, stored)


def files(tmp_path):
    return [path for path in (tmp_path / "storage").rglob("*") if path.is_file()]


def test_a_submission_is_filled_in_listed_and_idempotent(call):
    changes = {"clip": None, "seed": 2**63 - 1, "refit": {}, "stepsizes": {"upper": 0}}
    first, again = (
        call("SubmitJob", spec=samples.spec(**changes), idempotency_key="k") for _ in range(2)
    )
    job = first["job"]
    assert (first["created"], again["created"], again["job"]) == (True, False, job)
    assert (job["state"], job["spec"]) == ("queued", samples.filled_spec(**changes))
    assert call("GetJob", job_id=job["id"]) == job
    with pytest.raises(Refused, match=f"FAILED_PRECONDITION .*{job['id']}"):
        call("SubmitJob", spec=samples.spec(), idempotency_key="k")

    second = submit(call)
    page = call("ListJobs", limit=1, state="queued")
    assert page["items"] + call("ListJobs", cursor=page["next_cursor"])["items"] == [second, job]
    assert call("ListJobs", state="failed") == {"items": [], "next_cursor": None}
    estimate = call("EstimateMemory", spec=samples.spec(), budget_bytes=2**30)
    assert estimate.pop("seconds") > 0
    local = estimate_memory(samples.spec(), budget_bytes=2**30)
    assert estimate == local.model_dump(exclude={"seconds"})


def test_bad_requests_name_their_cause(connect):
    call = connect(max_steps=1000, max_parameters=10**6, max_job_seconds=60, max_queued_jobs=2)
    for changes, cause in [
        ({"steps": 0}, "steps: .*greater"),
        ({"solver": "magic"}, "solver: .*bros"),
        ({"solver": "a\0"}, "solver: .*NUL"),
        ({"dataset": {"id": "/etc/hostname"}}, "dataset.id"),
        ({"dataset": {"id": "s3://bucket/key"}}, "dataset.id"),
        ({"dataset": {"id": "nowhere"}}, "dataset.id: .*digits"),
        ({"refit": {"steps": 1001}}, "refit.steps: .*BROS_MAX_STEPS"),
        ({"model": {"name": "mlp", "width": 1000}}, "model: 1,076,010 .*BROS_MAX_PARAMETERS"),
        ({"devices": 9}, "devices: .*BROS_MAX_DEVICES"),
        ({"time_limit_seconds": 61}, "time_limit_seconds: .*BROS_MAX_JOB_SECONDS"),
    ]:
        with pytest.raises(Refused, match=f"INVALID_ARGUMENT {cause}"):
            submit(call, **changes)
    with pytest.raises(Refused, match=r"RESOURCE_EXHAUSTED .*65,536"):
        submit(call, solver="x" * 70_000)
    for fields in ({"limit": -1}, {"cursor": "-1"}):
        with pytest.raises(Refused, match=f"INVALID_ARGUMENT {next(iter(fields))}"):
            call("ListJobs", **fields)
    for name in ("GetJob", "PauseJob", "DeleteJob", "GetMetrics", "ListCheckpoints", "WatchJob"):
        with pytest.raises(Refused, match="NOT_FOUND There is no job 'missing'"):
            list(call(name, job_id="missing"))

    first = call("SubmitJob", spec=samples.spec(), idempotency_key="k")["job"]
    submit(call)
    with pytest.raises(Refused, match=r"RESOURCE_EXHAUSTED .*BROS_MAX_QUEUED_JOBS"):
        submit(call)
    assert call("SubmitJob", spec=samples.spec(), idempotency_key="k")["job"] == first
    call("CancelJob", job_id=first["id"])
    assert submit(call)["state"] == "queued"


def test_pause_resume_cancel_and_retry(call, store, start):
    claim = start()
    job = {"job_id": claim.job_id}

    def after(name):
        answer = call(name, **job)
        return answer["state"], answer["pausing"]

    assert after("PauseJob") == ("running", True)
    assert after("ResumeJob") == ("running", False)
    assert store.attempts.report(claim) is False
    after("PauseJob")
    assert store.attempts.report(claim) is True
    store.attempts.release(claim)
    assert after("GetJob") == after("PauseJob") == ("paused", False)
    assert store.attempts.claim("test", 600) is None
    assert after("ResumeJob") == ("queued", False)
    assert after("PauseJob") == ("paused", False)
    assert after("CancelJob") == ("cancelled", False)
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*resumed: it is cancelled"):
        after("ResumeJob")
    assert after("RetryJob") == after("RetryJob") == ("queued", False)

    failure = Failure(
        error="Diverged", error_kind="divergence", error_details={"step": 3, "v": "x"}
    )
    store.attempts.fail(store.attempts.claim("test", 600), failure)
    assert call("GetJob", **job).items() >= failure.model_dump().items()
    retried = call("RetryJob", **job)
    assert (retried["state"], retried["error"], retried["finished_at"]) == ("queued", None, None)
    store.attempts.succeed(store.attempts.claim("test", 600), samples.result())
    for name in ("RetryJob", "PauseJob", "CancelJob"):
        with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*has succeeded"):
            after(name)


def test_all_that_a_job_produced_is_served_and_then_freed(call, store, storage, start, tmp_path):
    claim = start()
    job, model = {"job_id": claim.job_id}, bytes(range(256)) * 20_000
    store.attempts.report(claim, [progress(s, loss=s / 4) for s in range(501)], [("info", "größe")])
    for step, loss in [(10, 0.9), (20, 0.5), (30, 0.7), (40, None)]:
        checkpoint(store, storage, claim, step, loss)
    rows = [[0, 0.5], ["=A1", None], [-1, 1.0]]
    store.attempts.add_rows(claim, 0, rows)
    put(storage, f"{paths.artifacts(claim.job_id, 1)}/model", model)
    for name in ("GetResult", "DeleteJob"):
        with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*it is running"):
            call(name, **job)
    artifact = Artifact(name="model", size_bytes=len(model))
    result = samples.result(hyperparameter_rows=3, artifacts=[artifact])
    store.attempts.succeed(claim, result, keep_checkpoints=True)

    assert call("GetResult", **job) == result.model_dump()
    assert [each["step"] for each in call("GetMetrics", **job)["items"]] == list(range(501))
    assert call("GetMetrics", **job, max_points=3) == {
        "items": [{"step": step, "metrics": {"loss": step / 4}} for step in (0, 250, 500)],
        "total": 501,
    }
    assert call("GetLogs", **job, limit=2)["items"][1]["message"] == "größe"
    table = call("GetHyperparameters", **job)["items"]
    assert repr([[row["index"], row["weight"]] for row in table]) == repr(rows)
    assert call("DownloadHyperparameters", **job) == b"index,weight\r\n0,0.5\r\n'=A1,\r\n-1,1.0\r\n"
    assert call("ListArtifacts", **job)["items"] == [artifact.model_dump()]
    assert call("DownloadArtifact", **job, name="model") == model
    assert call("ListCheckpoints", **job)["items"] == [
        {"name": "latest", "step": 40, "validation_loss": None, "size_bytes": 40},
        {"name": "best", "step": 20, "validation_loss": 0.5, "size_bytes": 20},
    ]
    assert call("DownloadCheckpoint", **job, name="best") == b"c" * 20
    for name in ("DownloadArtifact", "DownloadCheckpoint"):
        with pytest.raises(Refused, match="NOT_FOUND"):
            call(name, **job, name="other")
    eventually(lambda: len(files(tmp_path)) == 3)

    call("DeleteJob", **job)
    assert files(tmp_path) == call("ListJobs")["items"] == []


def test_progress_is_streamed_until_the_end(call, store, start):
    claim = start()
    store.attempts.report(claim, [progress(0, loss=2.0)])
    events = call("WatchJob", job_id=claim.job_id)
    assert next(events) == {"evaluation": {"step": 0, "metrics": {"loss": 2.0}}}
    assert next(events)["job"]["state"] == "running"
    store.attempts.report(claim, [progress(5, loss=1.0), progress(9, loss=0.5)])
    store.attempts.succeed(claim, samples.result())
    *rest, last = events
    assert [each["evaluation"]["step"] for each in rest if "evaluation" in each] == [5, 9]
    assert last["job"]["state"] == "succeeded"


def test_a_queued_job_says_why_it_waits(call, store):
    on_cpu, on_gpus = submit(call), submit(call, device="cuda", devices=2)

    def reasons(**changes):
        fields = {"queues": ["cpu"], "gpus": 0, "free_gpus": 0, "slots": 2, "busy": 0} | changes
        store.workers.heartbeat(worker := Worker(id="a", name="a", **fields), 600)
        assert call("ListWorkers")["items"] == [worker.model_dump(mode="json")]
        return " ".join(call("GetJob", job_id=j["id"])["waiting_reason"] for j in (on_cpu, on_gpus))

    assert on_cpu["waiting_reason"].startswith("No worker is running")
    assert reasons().startswith("A worker is free")
    assert reasons(busy=2).startswith("Every worker that can run it is busy")
    assert reasons(queues=["gpu"], gpus=1) == (
        "No running worker takes the cpu queue. No running worker has 2 GPUs."
    )
    assert "is busy" in reasons(queues=["gpu"], gpus=2, free_gpus=1, busy=1)
    memory = {"memory_bytes": 2**40, "free_memory_bytes": 2**40, "gpu_memory_bytes": [2**39]}
    assert reasons(**memory, fault="Deaf.").startswith("The worker on a cannot take it. Deaf.")
    assert (on_cpu["needed_source"], on_cpu["stalled_since"]) == ("bound", None)
    assert 2**28 < on_cpu["needed_bytes"] < 2**30
    assert call("CancelJob", job_id=on_cpu["id"])["waiting_reason"] is None


def test_an_explanation_is_a_job_whose_base_is_no_path(call):
    row = b'{"prompt": "Why?", "completion": "So."}'
    dataset = {"id": call("UploadDataset", files={"train": row, "validation": row})["id"]}
    spec = {"task": "data_attribution", "dataset": dataset, "model": {"source": "a", "base": "b"}}
    filled = call("SubmitJob", spec=spec)["job"]["spec"]
    assert filled["model"]["base"] == "b" and filled["steps"] == 1
    assert (filled["optimizer"]["auxiliary"], filled["optimizer"]["relative_step"]) == (
        "whitened",
        1,
    )
    with pytest.raises(Refused, match=r"model\.base.*no path or URL"):
        call("SubmitJob", spec=spec | {"model": {"source": "a", "base": "/b"}})
