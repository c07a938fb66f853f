"""The faults between a server and a worker that need no process of their own. Redis is real."""

import pytest

from service._presence import Presence
from service._records import Worker
from service._settings import Settings
from service._storage import FolderStorage
from service._store import Server
from tests.support.servers import Redis
from worker import _hearing
from worker._hearing import Hearing

WORKER = Worker(id="w", name="w", queues=("cpu",), gpus=0, free_gpus=0, slots=1, busy=0)


@pytest.fixture(scope="module")
def redis():
    with Redis() as server:
        yield server


@pytest.fixture
def meet(store, storage, redis, monkeypatch):
    """Let a server and a worker check on each other a few times. Returns the worker's side."""
    monkeypatch.setattr(_hearing, "_SURE_SECONDS", 0)
    monkeypatch.setattr(_hearing, "process_name", lambda: "another process")
    redis.stop()
    redis.start()

    def run(sends=True, listens=True, has_work=False, files=storage, patience=600):
        server = Presence(store, storage, Settings(broker_url=redis.url if sends else None))
        hearing = Hearing(store, files, Settings(), WORKER.id)
        hearing._patience = patience
        if listens:
            hearing.listen(redis.url)
        for _ in range(3):
            store.workers.announce(WORKER, 600, probing=hearing.probing)
            for chore in (server.call_roll, server.announce, server.look_for_probes):
                chore()
            hearing.check(lambda: has_work)
        assert server.strangers == []
        return hearing

    return run


@pytest.mark.parametrize("listens", [True, False])
def test_a_pair_that_works_has_no_fault_and_leaves_no_file(meet, storage, listens):
    hearing = meet(listens=listens, has_work=True)
    assert (hearing.fault, hearing.may_claim, hearing.polls) == (None, True, not listens)
    assert storage.names("") == []


def test_a_broker_on_the_workers_side_only(meet):
    assert "the server has no broker" in meet(sends=False).fault


def test_a_worker_that_is_not_woken_for_a_job_is_deaf_until_it_is(meet, caplog):
    hearing = meet(has_work=True, patience=0)
    assert "gets no messages" in hearing.fault and hearing.fault in caplog.text
    hearing._patience = 600
    hearing.woken()
    hearing.check(lambda: True)
    assert hearing.fault is None


def test_a_worker_with_another_storage_takes_no_job(meet, tmp_path):
    hearing = meet(sends=False, listens=False, files=FolderStorage(tmp_path / "other"))
    assert "BROS_STORAGE_URL" in hearing.fault and not hearing.may_claim


def test_a_dead_workers_file_goes_and_a_revived_one_writes_it_again(store, storage, monkeypatch):
    monkeypatch.setattr(_hearing, "process_name", lambda: "another process")
    server = Presence(store, storage, Settings())
    store.workers.announce_server(Server(id="old", name="old", broker_up=None, probes={}), 600)
    (hearing := Hearing(store, storage, Settings(), WORKER.id)).check(lambda: False)
    store.workers.announce(WORKER, 600, probing=hearing.probing)
    server.remove_stale_probes()
    assert storage.names("") == [WORKER.id]

    store.workers.announce(WORKER, -1, probing=hearing.probing)
    server.remove_stale_probes()
    assert storage.names("") == []

    store.workers.withdraw("old")
    for _ in range(3):
        store.workers.announce(WORKER, 600, probing=hearing.probing)
        server.look_for_probes()
        hearing.check(lambda: False)
    assert hearing.may_claim and hearing.fault is None and storage.names("") == []
