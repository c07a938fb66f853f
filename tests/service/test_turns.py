"""Owners that share workers, and workers that share a machine. On both databases."""

import time

import pytest
from sqlalchemy import event

from service._auth.callers import CALLER
from service._records import Role, Worker
from service._store import Offer, offers
from testing import samples
from tests.service.test_footprints import GIB, offer, queue, take


def queue_as(store, key, count, **changes):
    token = CALLER.set(key)
    try:
        for _ in range(count):
            store.jobs.add(samples.spec(**changes))
    finally:
        CALLER.reset(token)


@pytest.mark.parametrize(("fair", "order"), [(False, "caaaabbc"), (True, "cabcabaa")])
def test_owners_take_turns_within_a_priority(store, fair, order):
    keys = {name: store.keys.create(name, Role.MEMBER)[0] for name in "abc"}
    for name, count, priority in [("a", 4, 0), ("b", 2, 0), ("c", 1, 0), ("c", 1, 1)]:
        queue_as(store, keys[name], count, priority=priority)
    started = ""
    while claim := store.attempts.claim("w", 600, Offer(fair_share=fair)):
        started += store.jobs.get(claim.job_id).owner_name
        time.sleep(0.002)
    assert started == order


def idle_gpu(store, machine="m"):
    sizes = {"gpus": 1, "free_gpus": 1, "slots": 1, "busy": 0, "memory_bytes": 10 * GIB}
    worker = Worker(id="g", name="g", queues=["gpu"], gpu_memory_bytes=[GIB], **sizes)
    store.workers.heartbeat(worker, 600, machine=machine)
    return offer(10 * GIB, gpus=(GIB,))._replace(queues=("gpu",))


def test_a_cpu_worker_leaves_memory_for_an_older_job_on_the_gpu(store):
    cpu, gpu = offer(10 * GIB)._replace(queues=("cpu",)), idle_gpu(store)
    first = queue(store, 4 * GIB)
    running = store.attempts.claim("c", 600, cpu)
    large, small = queue(store, GIB, GIB, 8 * GIB, device="cuda"), queue(store, 4 * GIB)
    assert running.job_id == first and not take(store, gpu) and not take(store, cpu)
    idle_gpu(store, machine="another")
    assert store.attempts.next_for(cpu) == small
    idle_gpu(store)
    store.attempts.succeed(running, samples.result())
    assert not take(store, cpu) and take(store, gpu) == large


def test_a_cpu_worker_leaves_an_idle_gpu_its_job_for_a_while(store, monkeypatch):
    cpu, _ = offer(10 * GIB, machine="another")._replace(queues=("cpu",)), idle_gpu(store)
    first, second = (queue(store, GIB, GIB, GIB, device="auto") for _ in range(2))
    monkeypatch.setattr(offers, "_GPU_SECONDS", 600)
    assert [take(store, cpu), take(store, cpu)] == [second, None]
    monkeypatch.setattr(offers, "_GPU_SECONDS", -1)
    assert take(store, cpu) == first


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("name", ["state", "task", "solver", "dataset_id", "name", "owner"])
def test_each_filter_uses_an_index(store, name):
    asked = []
    event.listen(store.database._engine, "before_cursor_execute", lambda *c: asked.append(c[2:4]))
    store.jobs.page(cursor=None, limit=10, **{name: "x"})
    with store.database.read() as connection:
        plan = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {asked[0][0]}", asked[0][1]).all()
    assert f"USING INDEX ix_bros_jobs_{name}_" in str(plan) and "SCAN" not in str(plan)


def test_a_misspelt_filter_cancels_nothing(api, refused):
    api.post("/v1/jobs", json=samples.spec())
    assert "nmae" in refused(api.post("/v1/jobs/cancel?state=queued&nmae=x"), 422)["detail"]
    assert api.get("/v1/jobs").json()["items"][0]["state"] == "queued"
