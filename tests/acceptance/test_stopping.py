"""The API's process: how it stops, whom it stops waiting for, and what it logs."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import httpx
import pytest

from testing import samples
from testing.deployment import is_gone
from testing.waiting import DEADLINE_SECONDS, eventually
from tests.support.transports import Grpc, Refused, Rest

HEAD = (
    b"POST /v1/datasets HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 99999\r\n"
    b"Content-Type: multipart/form-data; boundary=b\r\n\r\n--b\r\n"
)


@pytest.fixture(scope="module")
def wide():
    return samples.wide_table()


def serve(stack, **settings):
    stack.environment |= {f"BROS_{k.upper()}": v for k, v in {"grpc_port": "0", **settings}.items()}
    target = stack.serve("--workers", 0).stdout.readline().split()[-1]
    return [stack.enter_context(closing(each)) for each in (Rest(stack.client.url), Grpc(target))]


def sent(stack, data):
    port = int(stack.client.url.rpartition(":")[2])
    connection = stack.enter_context(
        socket.create_connection(("127.0.0.1", port), DEADLINE_SECONDS)
    )
    connection.sendall(data)
    return connection


def held_readers(stack, count):
    eventually(lambda: len(stack.server.children()) == count, lambda: "No process reads it.")
    readers = stack.server.children()
    eventually(lambda: all(each.cpu_times().user > 0.1 for each in readers))
    for each in readers:
        each.suspend()
    return readers


def stored(stack):
    return [each for each in (stack.home / "storage").rglob("*") if each.is_file()]


def assert_ended_cleanly(stack):
    assert stack.server.wait(DEADLINE_SECONDS) == 0
    assert "Traceback" not in (log := stack.log.read_text()) and "ERROR" not in log


def test_it_stops_cleanly_with_streams_open(embedded):
    calls = serve(embedded)
    job = embedded.client.submit(samples.spec())
    streams = [call("WatchJob", job_id=job["id"]) for call in calls]
    assert [next(each)["job"]["state"] for each in streams] == ["queued"] * 2
    embedded.server.terminate()
    for stream in streams:
        with pytest.raises(Refused, match="UNAVAILABLE The server is stopping"):
            list(stream)
    assert_ended_cleanly(embedded)


def test_it_refuses_an_upload_that_is_arriving_as_it_stops(embedded):
    serve(embedded)
    arriving = sent(embedded, HEAD.replace(b"Host:", b"Expect: 100-continue\r\nHost:"))
    assert arriving.recv(99).startswith(b"HTTP/1.1 100")
    embedded.server.terminate()
    assert arriving.recv(99).startswith(b"HTTP/1.1 503")
    assert_ended_cleanly(embedded)


def test_it_stops_cleanly_while_uploads_are_read(embedded, wide):
    calls = serve(embedded)
    with ThreadPoolExecutor() as pool:
        uploads = [pool.submit(call, "UploadDataset", files={"train": wide}) for call in calls]
        readers = held_readers(embedded, 2)
        embedded.server.terminate()
        for upload in uploads:
            with pytest.raises(Refused, match="UNAVAILABLE The server is stopping"):
                upload.result()
    assert_ended_cleanly(embedded)
    assert all(map(is_gone, readers)) and not stored(embedded)


@pytest.mark.parametrize("transport", ["rest", "grpc"])
def test_an_upload_whose_caller_has_gone_is_not_stored(embedded, wide, transport):
    rest, other = serve(embedded)

    def upload():
        if transport == "rest":
            return rest.http.post("/v1/datasets", files={"train": wide}, timeout=5)
        return other.stub.UploadDataset(other._pieces({"train": wide}), timeout=5)

    with ThreadPoolExecutor() as pool:
        answer = pool.submit(upload)
        [reader] = held_readers(embedded, 1)
        assert isinstance(answer.exception(), httpx.ReadTimeout | grpc.RpcError)
    eventually(lambda: is_gone(reader) and not stored(embedded))
    assert all(each["builtin"] for each in embedded.client.datasets())


def test_a_reader_that_dies_takes_only_its_upload_along(embedded, wide):
    rest, _ = serve(embedded)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(rest, "UploadDataset", files={"train": wide})
        held_readers(embedded, 1)[0].kill()
        assert "too little memory" in str(answer.exception())
    assert not stored(embedded)


def test_slow_clients_get_a_time_limit_and_streams_do_not(embedded):
    rest, other = serve(embedded, client_seconds="1")
    job = embedded.client.submit(samples.spec())
    stream = rest("WatchJob", job_id=job["id"])
    silent, half, stalled = (sent(embedded, data) for data in (b"", HEAD[:30], HEAD))
    assert stalled.recv(99).startswith(b"HTTP/1.1 408")
    assert silent.recv(99) == half.recv(99) == b""

    def trickle():
        for _ in range(100):
            yield other.messages.UploadPiece(file="train", data=b"x")
            time.sleep(0.2)

    with pytest.raises(grpc.RpcError, match="BROS_CLIENT_SECONDS"):
        other.stub.UploadDataset(trickle(), timeout=DEADLINE_SECONDS)
    embedded.client.cancel(job["id"])
    assert list(stream)[-1]["job"]["state"] == "cancelled"


def test_each_request_has_one_line_with_its_key_and_the_id_of_its_error(embedded):
    key = embedded.run("keys", "create", "ann", "--role", "read").stdout.strip()
    rest, other = serve(embedded, log_format="json")
    headers = {"Authorization": f"Bearer {key}"}
    forbidden = rest.http.post("/v1/jobs/a%0Ab/cancel?secret=1", headers=headers)
    named = rest.http.get("/v1/me", headers={"X-Request-Id": "from-a-proxy"})
    with pytest.raises(grpc.RpcError) as caught:
        other.stub.GetJob(
            other.messages.JobRequest(), metadata=[("authorization", f"Bearer {key}")]
        )
    ids = [each.json()["request_id"] for each in (forbidden, named)]
    assert ids == [forbidden.headers["x-request-id"], "from-a-proxy"]
    ids.append(dict(caught.value.trailing_metadata())["x-request-id"])
    embedded.server.terminate()
    embedded.server.wait(DEADLINE_SECONDS)
    lines = [json.loads(line) for line in embedded.log.read_text().splitlines()]
    logged = [
        (e["request_id"], e["request"], e["status"], e.get("key")) for e in lines if "status" in e
    ]
    assert logged == [
        (ids[0], "POST /v1/jobs/a%0Ab/cancel", 403, "ann"),
        (ids[1], "GET /v1/me", 401, None),
        (ids[2], "gRPC GetJob", "NOT_FOUND", "ann"),
    ]
    assert key not in embedded.log.read_text()
