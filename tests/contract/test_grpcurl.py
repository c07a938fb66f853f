"""gRPC as a client that knows nothing of BROS meets it."""

import json
import subprocess

import pytest

from testing import samples
from testing.servers import require


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/bros.sqlite3"


@pytest.fixture
def grpcurl(serve):
    target = serve()[1]

    def run(*words, **request):
        options = ["-plaintext", "-format-error", *(["-d", json.dumps(request)] if request else [])]
        command = [require("grpcurl"), *options, target, *words]
        finished = subprocess.run(command, capture_output=True, text=True, env={})
        return finished.stdout + finished.stderr

    return run


def test_methods_and_fields_can_be_described(grpcurl):
    assert "rpc SubmitJob ( .bros.v1.SubmitRequest )" in grpcurl(
        "describe", "bros.v1.Bros.SubmitJob"
    )
    assert "int64 steps" in grpcurl("describe", "bros.v1.JobSpec.steps")
    assert "Symbol not found" in grpcurl("describe", "bros.v1.Bros.Nothing")


def test_a_bad_spec_names_its_fields(grpcurl):
    def fields(**changes):
        status = json.loads(grpcurl("bros.v1.Bros/SubmitJob", spec=samples.spec(**changes)))
        request, bad = status["details"]
        assert status["code"] == 3 and request["request_id"]
        assert bad["@type"].endswith("/google.rpc.BadRequest")
        return {each["field"] for each in bad["field_violations"]}

    assert fields(steps=0, rank_ratio=7) == {"steps", "rank_ratio"}
    assert fields(dataset={"id": "nothing"}) == {"dataset.id"}
    assert fields(task="é" * 9000) == {"task"}


def test_zeros_count_as_unset(grpcurl):
    job = json.loads(grpcurl("bros.v1.Bros/SubmitJob", spec=samples.spec(), idempotency_key=""))
    zeros = {"cursor": "", "limit": 0, "state": "STATE_UNSPECIFIED", "task": "", "owner": ""}
    listed = json.loads(grpcurl("bros.v1.Bros/ListJobs", **zeros))
    assert [each["id"] for each in listed["items"]] == [job["job"]["id"]]
