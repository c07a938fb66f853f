"""The faults between a server and a worker that need no process of their own. Redis is real."""

import pytest

from service._records import Worker
from service._settings import Settings
from service._storage import FolderStorage
from service._store import Server
from service._workers import ServerHandshake
from testing.servers import Redis
from worker import _handshake
from worker._handshake import WorkerHandshake

WORKER = Worker(id="w", name="w", queues=("cpu",), gpus=0, free_gpus=0, slots=1, busy=0)


@pytest.fixture(scope="module")
def redis():
    with Redis() as server:
        yield server


@pytest.fixture
def meet(store, storage, redis, monkeypatch):
    """Let a server and a worker check on each other a few times. Returns the worker's side."""
    monkeypatch.setattr(_handshake, "_CONFIRM_SECONDS", 0)
    monkeypatch.setattr(_handshake, "process_name", lambda: "another process")
    redis.stop()
    redis.start()

    def run(sends=True, listens=True, has_work=False, files=storage, grace_seconds=600):
        server = ServerHandshake(store, storage, Settings(broker_url=redis.url if sends else None))
        handshake = WorkerHandshake(store, files, Settings(), WORKER.id)
        handshake._grace_seconds = grace_seconds
        if listens:
            handshake.listen(redis.url)
        for _ in range(3):
            store.workers.heartbeat(WORKER, 600, probing=handshake.probing)
            for task in (server.sync_registry, server.send_heartbeat, server.look_for_probes):
                task()
            handshake.check(lambda: has_work)
        assert server.foreign_workers == []
        return handshake

    return run


@pytest.mark.slow
@pytest.mark.parametrize("listens", [True, False])
def test_a_pair_that_works_has_no_fault_and_leaves_no_file(meet, storage, listens):
    handshake = meet(listens=listens, has_work=True)
    assert (handshake.fault, handshake.may_claim, handshake.polls) == (None, True, not listens)
    assert storage.names("") == []


@pytest.mark.slow
def test_a_broker_on_the_workers_side_only(meet):
    assert "the server has no broker" in meet(sends=False).fault


@pytest.mark.slow
def test_a_worker_that_is_not_woken_for_a_job_has_a_fault_until_it_is(meet, caplog):
    handshake = meet(has_work=True, grace_seconds=0)
    assert "gets no messages" in handshake.fault and handshake.fault in caplog.text
    handshake._grace_seconds = 600
    handshake.woken()
    handshake.check(lambda: True)
    assert handshake.fault is None


@pytest.mark.slow
def test_a_worker_with_another_storage_takes_no_job(meet, tmp_path):
    handshake = meet(sends=False, listens=False, files=FolderStorage(tmp_path / "other"))
    assert "BROS_STORAGE_URL" in handshake.fault and not handshake.may_claim


def test_a_dead_workers_file_goes_and_a_revived_one_writes_it_again(store, storage, monkeypatch):
    monkeypatch.setattr(_handshake, "process_name", lambda: "another process")
    server = ServerHandshake(store, storage, Settings())
    store.workers.server_heartbeat(Server(id="old", name="old", broker_up=None, probes={}), 600)
    (handshake := WorkerHandshake(store, storage, Settings(), WORKER.id)).check(lambda: False)
    store.workers.heartbeat(WORKER, 600, probing=handshake.probing)
    server.remove_stale_probes(storage.names("probes"))
    assert storage.names("") == [WORKER.id]

    store.workers.heartbeat(WORKER, -1, probing=handshake.probing)
    server.remove_stale_probes(storage.names("probes"))
    assert storage.names("") == []

    store.workers.deregister("old")
    for _ in range(3):
        store.workers.heartbeat(WORKER, 600, probing=handshake.probing)
        server.look_for_probes()
        handshake.check(lambda: False)
    assert handshake.may_claim and handshake.fault is None and storage.names("") == []
