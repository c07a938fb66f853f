"""What only gRPC has, and that it has all that REST does."""

import os
import ssl
import subprocess
import sys
from contextlib import closing
from typing import get_args

import grpc
import httpx
import pytest
from google.protobuf import descriptor_pb2
from google.protobuf.json_format import MessageToDict
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from pydantic import BaseModel

from bros_core import JobSpec, MemoryEstimate
from bros_core.internal import JobResult, Suspects
from service import _records as records
from service._grpc.convert import fill, to_data
from service._grpc.schema import POOL, SERVICE
from service._records import Change, Choice, Decision, Proposal, Review
from service._sweeps.spec import SweepSpec
from testing import samples
from testing.deployment import Deployment
from testing.servers import self_signed
from testing.waiting import DEADLINE_SECONDS
from tests.support.stubs import PROTO, generated
from tests.support.transports import ROUTES, Grpc, Refused, Rest


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path}/bros.sqlite3"


def test_the_generated_descriptors_are_current(tmp_path):
    script = PROTO.parents[1] / "scripts" / "generate-proto"
    subprocess.run(
        [script, tmp_path / "new"], env=os.environ | {"PYTHON": sys.executable}, check=True
    )
    new, committed = (
        descriptor_pb2.FileDescriptorSet.FromString(path.read_bytes())
        for path in (tmp_path / "new", PROTO / "descriptors.binpb")
    )
    assert new == committed, "Run scripts/generate-proto"


def test_every_route_is_a_call(serve):
    url = f"{serve()[0]}/openapi.json"
    paths = httpx.get(url, trust_env=False, timeout=DEADLINE_SECONDS).json()["paths"]
    routes = {(m.upper(), path) for path in paths for m in paths[path] if path.startswith("/v1/")}
    assert routes == set(ROUTES.values())
    assert set(SERVICE.methods_by_name) == set(ROUTES)


@pytest.mark.parametrize(
    "model",
    [
        *(JobSpec, MemoryEstimate, SweepSpec, records.Job, JobResult, records.Dataset),
        *(records.Worker, Suspects, records.Sweep, records.Trial),
        *(records.Caller, records.AuditRecord, Review, Proposal, Choice, Decision, Change),
    ],
)
def test_every_field_is_in_the_proto(model):
    def compare(model, message):
        assert set(message.fields_by_name) - {"nulls"} == set(model.model_fields), message.name
        for name, field in model.model_fields.items():
            for kind in (field.annotation, *get_args(field.annotation)):
                if type(kind) is type(BaseModel):
                    compare(kind, message.fields_by_name[name].message_type)

    compare(model, POOL.FindMessageTypeByName(f"bros.v1.{model.__name__}"))


def test_a_suggested_spec_can_be_submitted_as_it_is(serve):
    with closing(Grpc(serve()[1])) as call:
        messages = call.messages
        suggested = call.stub.GetDataset(
            messages.DatasetRequest(dataset_id="digits")
        ).suggested_spec
        request = messages.SubmitRequest(spec_fields=suggested, spec={"seed": 7})
        job = call("GetJob", job_id=call.stub.SubmitJob(request).job.id)
    expected = JobSpec(**MessageToDict(suggested), seed=7).model_dump(mode="json")
    # A repeated field cannot be null, so empty stands for its default.
    expected["blend"]["members"] = []
    assert job["spec"] == expected


def test_a_jobs_spec_can_be_sent_back():
    spec = samples.filled_spec(task="data_mixture", dataset={"id": "a"}, clip=None)
    spec["mixture"]["target"] = ["x", "y"]
    fill(message := generated()[0].SubmitRequest().spec, spec)
    assert JobSpec(**to_data(message)) == JobSpec(**spec)
    message.task_options.update({"layers": [2, 0.5]})
    message.nulls.remove("task_options")
    assert repr(to_data(message)["task_options"]) == "{'layers': [2, 0.5]}"


def test_health_and_reflection_need_no_key(serve, store, tmp_path):
    store.keys.create("someone", records.Role.READ)
    with closing(Grpc(serve()[1])) as client:
        reflection = ProtoReflectionDescriptorDatabase(client.channel)
        assert "bros.v1.Bros" in reflection.get_services()
        assert reflection.FindFileContainingSymbol("bros.v1.JobSpec").name == "bros/v1/spec.proto"
        health, request = (
            health_pb2_grpc.HealthStub(client.channel),
            health_pb2.HealthCheckRequest(),
        )
        assert health.Check(request).status == health_pb2.HealthCheckResponse.SERVING
        (tmp_path / "storage").rename(tmp_path / "gone")
        (tmp_path / "storage").touch()
        assert next(health.Watch(request)).status == health_pb2.HealthCheckResponse.NOT_SERVING


def test_malformed_and_unfinished_requests_are_refused(serve):
    with closing(Grpc(serve()[1])) as client:
        messages, stub = client.messages, client.stub
        piece = messages.UploadPiece(file="train", data=samples.flowers(20), label_column="species")
        for send, cause in [
            (lambda: client.channel.unary_unary("/bros.v1.Bros/GetJob")(b"\xff"), "not a valid"),
            (lambda: stub.UploadDataset(iter([piece])), "cut short"),
            (lambda: stub.SubmitJob(messages.SubmitRequest()), "spec"),
            (
                lambda: stub.SubmitJob(messages.SubmitRequest(spec={"nulls": ["é" * 9000]})),
                "Unknown",
            ),
            (lambda: stub.SubmitJob(messages.SubmitRequest(spec={"clip": float("nan")})), "finite"),
            (lambda: stub.ListJobs(messages.ListJobsRequest(state=99)), "state"),
        ]:
            with pytest.raises(grpc.RpcError) as raised:
                send()
            assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT
            assert cause in raised.value.details()


def test_tls_covers_both_transports(serve, tmp_path):
    key, certificate = self_signed(tmp_path)
    url, target = serve(tls_certificate=certificate, tls_key=key)
    secure = Rest(url, verify=ssl.create_default_context(cafile=certificate))
    for client in (secure, Grpc(target, grpc.ssl_channel_credentials(certificate.read_bytes()))):
        with closing(client):
            assert client("ListJobs")["items"] == []
    with closing(Grpc(target)) as plain, pytest.raises(Refused, match="UNAVAILABLE"):
        plain("ListJobs")


def test_a_second_server_cannot_share_the_port(serve, tmp_path):
    with Deployment(tmp_path, grpc_port=serve()[1].rpartition(":")[2]) as deployment:
        second = deployment.run("serve", "--port", 0)
    assert second.returncode == 1
    assert "BROS_GRPC_PORT" in second.stderr
