"""Sweeps, on both transports and both databases."""

import pytest

from testing import samples
from testing.waiting import eventually
from tests.support.transports import Refused


def test_a_sweep_from_submission_to_deletion(call, store):
    files = {"train": samples.flowers(20)}
    dataset = call("UploadDataset", files=files, label_column="species")["id"]
    parameters = {"solver": ["bros", "none"], "seed": [1, 2]}
    spec = {"job": samples.spec(dataset={"id": dataset}), "parameters": parameters, "parallel": 2}
    first, again = (call("SubmitSweep", spec=spec, idempotency_key="k") for _ in range(2))
    assert (first["created"], again["created"], first["sweep"]) == (True, False, again["sweep"])
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*another spec"):
        call("SubmitSweep", spec=spec | {"parallel": 1}, idempotency_key="k")
    sweep = {"sweep_id": first["sweep"]["id"]}
    assert call("ListSweeps")["items"] == [call("GetSweep", **sweep)]
    assert (first["sweep"]["planned"], first["sweep"]["spec"]["parameters"]) == (4, parameters)
    for name, fields in {"DeleteSweep": sweep, "DeleteDataset": {"dataset_id": dataset}}.items():
        with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*is running"):
            call(name, **fields)

    claim = eventually(lambda: store.attempts.claim("test", 600))
    store.attempts.succeed(claim, samples.result(metrics={"validation_loss": 0.25}))
    eventually(lambda: len(call("ListTrials", **sweep)["items"]) == 3)
    assert call("CancelSweep", **sweep)["state"] == "cancelled"
    best, *others = call("ListTrials", **sweep)["items"]
    assert (best["job_id"], best["validation_loss"]) == (claim.job_id, 0.25)
    assert best["parameters"] == {name: claim.spec[name] for name in parameters}
    for trial in others:
        assert trial["state"] == call("GetJob", job_id=trial["job_id"])["state"] == "cancelled"
    call("DeleteDataset", dataset_id=dataset)
    call("DeleteSweep", **sweep)
    assert call("GetJob", job_id=claim.job_id)["state"] == "succeeded"
    with pytest.raises(Refused, match="NOT_FOUND"):
        call("ListTrials", **sweep)


def test_a_bad_sweep_is_refused_by_field(connect):
    call, many = connect(max_steps=1000), list(range(1, 40))
    for changes, message in [
        ({"parameters": {"rank_ratio": [0.5, 2]}}, "parameters.rank_ratio: With 2"),
        ({"parameters": {"stepsizes.lowr": [1]}}, "parameters.stepsizes.lowr: .*'lower'"),
        ({"parameters": {"steps": [10, 5000]}}, "parameters.steps: .*BROS_MAX_STEPS"),
        ({"parameters": {"dataset.id": ["mnist"]}}, "cannot vary"),
        ({"parameters": {"seed": [1, 1]}}, "listed twice"),
        ({"parameters": {"clip": {"low": 1, "high": 2}}}, "set search to optuna"),
        ({"parameters": {"clip": {"low": 0, "high": 2}}, "search": "optuna"}, "low: .*above 0"),
        ({"parameters": {"seed": many, "steps": many}}, "1,521 trials"),
        ({"trials": 3}, "trials: A grid runs every"),
        ({"job": samples.spec(dataset={"id": "absent"})}, "job.dataset.id: There is no"),
    ]:
        spec = {"job": samples.spec(), "parameters": {"seed": [1]}} | changes
        with pytest.raises(Refused, match=f"INVALID_ARGUMENT .*{message}"):
            call("SubmitSweep", spec=spec)
    assert call("ListSweeps")["items"] == []
