"""Which job a worker gets, and where it goes on from. On both databases."""

from itertools import product

from service._records import Failure, StoredCheckpoint, queue_of
from service._store.claims import Offer
from service._store.overview import read_overview
from testing import samples
from testing.samples import progress
from worker._gpus import GpuLocks, find_gpus

LONG, BOTH = 600, ("cpu", "gpu")


def queue(store, **changes):
    return store.jobs.add(samples.spec(**changes))[0].id


def claimed(store, offer):
    claim = store.attempts.claim("a", LONG, offer)
    return claim and (claim.job_id, claim.gpus)


def test_priority_comes_before_age(store):
    low, usual, high, later = (queue(store, priority=each) for each in (-1, 0, 5, 5))
    assert [store.attempts.claim("a", LONG).job_id for _ in range(4)] == [high, later, usual, low]


def test_each_queue_has_its_workers(store):
    gpu, cpu, auto, second = (queue(store, device=d) for d in ("cuda", "cpu", "auto", "auto"))
    only_cpu, only_gpu = Offer(("cpu",)), Offer(("gpu",), 1, 1)
    assert [claimed(store, only_gpu) for _ in range(2)] == [(gpu, 1), (auto, 1)]
    assert [claimed(store, only_cpu) for _ in range(2)] == [(cpu, 0), (second, 0)]
    queue(store, device="cuda")
    assert claimed(store, only_cpu) is None


def test_a_waiting_reason_agrees_with_the_claim(store):
    offers = [Offer(("cpu",)), Offer(BOTH), Offer(("gpu",), 1, 1), Offer(BOTH, 2, 2)]
    for offer, device, devices in product(offers, ("cpu", "cuda", "auto"), (1, 2)):
        job = queue(store, device=device, devices=devices)
        expected = offer.runs(queue_of({"device": device}), devices)
        assert bool(claimed(store, offer)) == expected, (offer, device, devices)
        store.jobs.cancel(job)


def test_gpus_are_held_for_a_large_job_but_not_for_one_that_can_never_run(store):
    queue(store, device="cuda", devices=8)
    large, small = (queue(store, device="cuda", devices=count) for count in (4, 1))
    cpu = queue(store)
    assert [claimed(store, Offer(BOTH, 4, 3)) for _ in range(2)] == [(cpu, 0), None]
    assert claimed(store, Offer(BOTH, 4, 4)) == (large, 4)
    assert claimed(store, Offer(BOTH, 4, 0)) is None
    assert claimed(store, Offer(BOTH, 4, 1)) == (small, 1)


def test_an_attempt_keeps_the_history_up_to_its_checkpoint(store):
    job = queue(store)
    first = store.attempts.claim("a", -1)
    store.attempts.report(first, [progress(s, loss=float(s)) for s in (0, 10, 20)], seconds_used=7)
    stored = StoredCheckpoint(phase=0, step=15, validation_loss=None, attempt=1, size_bytes=1)
    store.attempts.add_checkpoint(first, stored)
    store.attempts.expire_leases(3)
    second = store.attempts.claim("b", LONG)
    assert (second.checkpoints, second.seconds_used) == ([stored], 7)
    assert (store.jobs.get(job).step, store.jobs.get(job).metrics) == (15, {"loss": 10})
    store.attempts.report(second, [progress(20, loss=-1.0), progress(30, loss=-2.0)])
    history = store.outputs.history(job)
    assert ([each.metrics["loss"] for each in history.items], history.total) == ([0, 10, -1, -2], 4)


def test_a_job_that_loses_its_worker_while_pausing_is_paused(store):
    job = queue(store)
    store.attempts.claim("a", -1)
    store.jobs.pause(job)
    store.attempts.expire_leases(3)
    assert store.jobs.get(job).state == "paused"


def test_the_counts_follow_retries_and_deletions(store):
    job, other = queue(store), queue(store)
    for _ in range(2):
        store.jobs.retry(job)
        store.attempts.fail(store.attempts.claim("a", LONG), Failure(error="x", error_kind="data"))
    store.jobs.cancel(other)
    store.jobs.delete(other)
    overview = read_overview(store.database, results=1)
    assert +overview.counts == {"failed": 1}
    assert overview.endings == {("failed", "data"): 2, ("cancelled", ""): 1}


def test_a_gpu_is_lent_once(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first = GpuLocks(["0", "1", "2"])
    first.keep(1)
    second = GpuLocks(["0", "1"])
    first.keep(0)
    assert (second.names, GpuLocks(["0", "1", "2"]).names) == (["1"], ["0", "2"])


def test_gpus_are_found_without_torch(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert find_gpus() == []
    cards = "GPU 0: A100 (UUID: GPU-a)\n{}GPU 1: A100 (UUID: GPU-b)"
    slices = "".join(f"  MIG 1g.5gb     Device  {n}: (UUID: MIG-{n}f)\n" for n in range(2))
    for cut, names in {"": ["0", "1"], slices: ["MIG-0f", "MIG-1f", "GPU-b"]}.items():
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{cards.format(cut)}'")
        (tmp_path / "nvidia-smi").chmod(0o755)
        assert find_gpus() == names
    for visible, names in {"": [], "2, GPU-b": ["2", "GPU-b"], "1,-1,0": ["1"]}.items():
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        assert find_gpus() == names
