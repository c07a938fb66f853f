"""The contract of /v1/jobs, on both databases. The tests play the worker."""

import csv
import io

import pytest

from bros_core import JobSpec, Progress, estimate_memory
from bros_core.internal import Artifact
from service._records import Failure
from testing import samples


def test_a_job_is_stored_with_every_default(api):
    response = api.post("/v1/jobs", json=samples.spec())
    job = response.json()
    assert response.status_code == 201
    assert (job["state"], job["step"], job["attempt"], job["error"]) == ("queued", 0, 0, None)
    assert job["spec"] == JobSpec(**samples.spec()).model_dump(mode="json")
    assert api.get(response.headers["location"]).json() == job


def test_a_stored_spec_is_served_without_validation(api, store):
    spec = {"task": "retired", "solver": "retired"}
    job, _ = store.jobs.add(spec)
    assert api.get(f"/v1/jobs/{job.id}").json()["spec"] == spec


@pytest.mark.parametrize(
    ("changes", "field", "hint"),
    [
        ({"steps": 0}, "steps", "greater"),
        ({"stepz": 5}, "stepz", "'steps'"),
        ({"solver": "magic"}, "solver", "bros"),
        ({"dataset": {"id": "nowhere"}}, "dataset.id", "digits"),
        ({"dataset": {"id": "digits", "train_size": 10**6}}, "dataset.train_size", "rows"),
    ],
)
def test_a_bad_spec_is_refused_by_field(api, refused, changes, field, hint):
    [error] = refused(api.post("/v1/jobs", json=samples.spec(**changes)), 422)["errors"]
    assert error["field"] == field
    assert hint in error["message"]
    assert api.get("/v1/jobs").json()["items"] == []


def test_an_idempotency_key_names_one_job(api, refused):
    def post(key, **changes):
        return api.post("/v1/jobs", json=samples.spec(**changes), headers={"Idempotency-Key": key})

    first, again, other = post("a"), post("a"), post("b")
    assert [each.status_code for each in (first, again, other)] == [201, 200, 201]
    assert first.json()["id"] == again.json()["id"] != other.json()["id"]
    assert first.json()["id"] in refused(post("a", seed=1), 409)["detail"]
    assert refused(post("k" * 256), 422)["errors"][0]["field"] == "Idempotency-Key"


def test_pages_are_not_disturbed_by_new_jobs(api):
    ids = [api.post("/v1/jobs", json=samples.spec()).json()["id"] for _ in range(4)]
    first = api.get("/v1/jobs?limit=2").json()
    api.post("/v1/jobs", json=samples.spec())
    second = api.get(f"/v1/jobs?limit=2&cursor={first['next_cursor']}").json()
    assert [job["id"] for job in first["items"] + second["items"]] == ids[::-1]
    assert second["next_cursor"] is None


def test_jobs_are_filtered_by_state(api, start):
    claim = start()
    api.post("/v1/jobs", json=samples.spec())
    assert [job["id"] for job in api.get("/v1/jobs?state=running").json()["items"]] == [
        claim.job_id
    ]


def test_cancelling_can_be_repeated_but_not_undo_an_outcome(api, store, start, refused):
    running, done = start(), start()
    store.attempts.succeed(done, samples.result())
    answers = [api.post(f"/v1/jobs/{running.job_id}/cancel").json() for _ in range(2)]
    assert answers[0] == answers[1]
    assert answers[0]["state"] == "cancelled"
    assert "succeeded" in refused(api.post(f"/v1/jobs/{done.job_id}/cancel"), 409)["detail"]


def test_a_job_without_a_result_says_why(api, store, start, refused):
    running, failed = start(), start()
    store.attempts.fail(failed, Failure(error="Diverged at step 3", error_kind="divergence"))
    for route in ("result", "hyperparameters", "hyperparameters?format=csv", "artifacts"):
        for claim, reason in [(running, "running"), (failed, "Diverged at step 3")]:
            assert reason in refused(api.get(f"/v1/jobs/{claim.job_id}/{route}"), 409)["detail"]


def test_a_missing_job_is_404_on_every_route(api, refused):
    for job_id in ("missing", "a%00b", "%ff", "x" * 500):
        for route in ("", "/result", "/hyperparameters", "/metrics", "/logs", "/artifacts/a"):
            refused(api.get(f"/v1/jobs/{job_id}{route}"), 404)
        refused(api.post(f"/v1/jobs/{job_id}/cancel"), 404)


def test_the_table_is_paged_across_blocks(api, store, start):
    claim = start()
    rows = [[index, index / 4] for index in range(25)]
    for first in range(0, 25, 10):
        store.attempts.add_rows(claim, first, rows[first : first + 10])
    store.attempts.succeed(claim, samples.result(hyperparameter_rows=25))
    route = f"/v1/jobs/{claim.job_id}/hyperparameters"
    pages = [api.get(f"{route}?limit=7").json()]
    while cursor := pages[-1]["next_cursor"]:
        pages.append(api.get(f"{route}?limit=7&cursor={cursor}").json())
    assert [list(row.values()) for page in pages for row in page["items"]] == rows
    assert (pages[0]["columns"], pages[0]["total"]) == (["index", "weight"], 25)
    assert api.get(f"{route}?cursor=99").json()["items"] == []
    assert api.get(f"{route}?format=csv&limit=7").text.count("\n") == 26


def test_csv_defuses_formulas_and_keeps_numbers(api, store, start):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r1", "-1\n=1"]
    harmless = ["-1", "+1", "-2.5e-3", 'a,"b"\nc', "größe", "a=b"]
    rows = [[text, -0.25] for text in formulas + harmless]
    claim = start()
    store.attempts.add_rows(claim, 0, rows)
    store.attempts.succeed(claim, samples.result(hyperparameter_rows=len(rows)))
    response = api.get(f"/v1/jobs/{claim.job_id}/hyperparameters?format=csv")
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    _, *read = csv.reader(io.StringIO(response.text, newline=""))
    assert read == [[text, "-0.25"] for text in [f"'{text}" for text in formulas] + harmless]


def test_history_is_downsampled_on_request(api, store, start):
    claim = start()
    progress = [
        Progress(step=step, total_steps=1000, metrics={"loss": -step}, peak_memory_bytes=1)
        for step in range(0, 1001, 10)
    ]
    store.attempts.report(claim, progress)
    route = f"/v1/jobs/{claim.job_id}/metrics"
    assert len(api.get(route).json()["items"]) == 101
    assert api.get(f"{route}?max_points=3").json() == {
        "items": [{"step": step, "metrics": {"loss": -step}} for step in (0, 500, 1000)],
        "total": 101,
    }


def test_the_log_is_paged_oldest_first(api, store, start):
    claim = start()
    store.attempts.report(claim, log=[("info", "one"), ("warning", "two")])
    route = f"/v1/jobs/{claim.job_id}/logs"
    first = api.get(f"{route}?limit=2").json()
    [last] = api.get(f"{route}?cursor={first['next_cursor']}").json()["items"]
    assert [line["message"] for line in first["items"]] == ["Started on test.", "one"]
    assert (last["level"], last["message"], last["attempt"]) == ("warning", "two", 1)


def test_only_recorded_artifacts_are_served(api, store, tmp_path, start, refused):
    claim = start()
    (folder := tmp_path / "storage" / "artifacts" / claim.job_id / "1").mkdir(parents=True)
    (folder / "model").write_bytes(b"abc")
    (folder.parent / "other").write_text("not an artifact")
    store.attempts.succeed(claim, samples.result(artifacts=[Artifact(name="model", size_bytes=3)]))
    route = f"/v1/jobs/{claim.job_id}/artifacts"
    assert api.get(route).json()["items"] == [{"name": "model", "size_bytes": 3}]
    assert api.get(f"{route}/model").content == b"abc"
    refused(api.get(f"{route}/..%2Fother"), 404)
    (folder / "model").unlink()
    assert "BROS_STORAGE_URL" in refused(api.get(f"{route}/model"), 503)["detail"]


def test_a_key_from_an_earlier_release_still_finds_its_job(api, store):
    earlier = JobSpec(**samples.spec()).model_dump(mode="json")
    del earlier["refit"], earlier["model"]["options"]
    job, _ = store.jobs.add(earlier, key="once")
    again = api.post("/v1/jobs", json=samples.spec(), headers={"Idempotency-Key": "once"})
    assert (again.status_code, again.json()["id"]) == (200, job.id)


@pytest.mark.slow
def test_an_estimate_queues_nothing_and_refuses_as_a_submission_does(api, refused):
    spec = samples.spec(model={"name": "mlp", "width": 4096}, device="cuda")
    peak = api.post("/v1/estimates", json=spec).json()["peak_memory_bytes"]
    assert peak == estimate_memory(spec).peak_memory_bytes > 2 * 4 * 4096**2
    budget = api.post("/v1/estimates", json=spec, params={"budget_bytes": peak - 1}).json()[
        "budget"
    ]
    assert (budget["fits"], budget["largest_rank_ratio"]) == (False, 0.24)
    assert api.get("/v1/jobs").json()["items"] == []
    refused(api.post("/v1/estimates", json=spec, params={"budget_bytes": 0}), 422)
    unknown = refused(api.post("/v1/estimates", json=spec | {"dataset": {"id": "nowhere"}}), 422)
    assert unknown["errors"][0]["field"] == "dataset.id"


def test_events_keep_their_wire_format_and_a_refusal_comes_first(api, refused):
    refused(api.get("/v1/jobs/nowhere/events"), 404)
    job = api.post("/v1/jobs", json=samples.spec()).json()["id"]
    cancelled = api.post(f"/v1/jobs/{job}/cancel").text
    response = api.get(f"/v1/jobs/{job}/events")
    assert response.text == f"event: job\ndata: {cancelled}\n\n"
    assert response.headers["content-type"] == "text/event-stream; charset=utf-8"
    assert "no-store" in response.headers["cache-control"]
    assert response.headers["x-accel-buffering"] == "no"
    assert "itemSchema" not in api.get("/openapi.json").text
