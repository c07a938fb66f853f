"""A job goes only to a worker that it fits. Claims are tested on both databases."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import psutil
import pytest

from bros_core import JobSpec, SpecError
from bros_core._estimate.peak import measure
from bros_core.internal import MODELS, builtin_summary, memory_advice
from service._application import Application
from service._records import Footprint, Worker
from service._scheduling import (
    MemoryEstimator,
    OversizedJobs,
    bound,
    estimator,
    fit_to_memory,
    oversized,
)
from service._scheduling.footprints import Shortfall, from_estimate
from service._scheduling.oversized import find_oversize
from service._settings import Settings
from service._store import Memory, Offer
from service._sweeps import SweepSpec
from testing import samples
from testing.waiting import eventually
from worker._gpus import GpuLocks, gpu_sizes
from worker._memory import find_memory

GIB, BOTH = 2**30, ("cpu", "gpu")
DIGITS = builtin_summary("digits")
WIDE = {"name": "mlp", "width": 4096, "depth": 3}


def queue(store, cpu, gpu=0, host=0, **changes):
    footprint = Footprint("estimate" if cpu else "unknown", cpu, gpu, host)
    return store.jobs.add(samples.spec(**changes), footprint=footprint)[0].id


def offer(size, pool="", machine="m", total=None, slots=4, gpus=(), free=None):
    free = gpus if free is None else free
    memory = Memory(size, pool, total or size, machine, slots, gpus, free)
    return Offer(BOTH, len(gpus), len(free), memory)


def take(store, offered):
    claim = store.attempts.claim("a", 600, offered)
    return claim and claim.job_id


def worker(size, name="a", gpus=(), **changes):
    fields = {"queues": BOTH, "gpus": len(gpus), "free_gpus": len(gpus), "slots": 2, "busy": 0}
    fields |= {"memory_bytes": size, "free_memory_bytes": size, "gpu_memory_bytes": gpus}
    return Worker(id=name, name=name, **fields | changes)


def test_memory_is_kept_for_a_large_job_but_not_for_one_that_can_never_fit(store):
    never, first, large, small, last = (queue(store, size) for size in (11, 4, 8, 2, 1))
    assert [take(store, offer(10)) for _ in range(2)] == [first, None]
    store.jobs.cancel(first)
    assert [take(store, offer(10)) for _ in range(3)] == [large, small, None]
    assert [take(store, offer(12, machine="other")) for _ in range(2)] == [never, last]


def test_workers_share_their_pool_and_their_machine(store):
    jobs = [queue(store, 4) for _ in range(3)]
    assert [take(store, offer(6, "a", total=10)) for _ in range(2)] == [jobs[0], None]
    assert [take(store, offer(6, pool, total=10)) for pool in "bc"] == [jobs[1], None]


def test_workers_that_claim_at_once_do_not_count_the_same_memory(store):
    for _ in range(8):
        queue(store, 4)
    with ThreadPoolExecutor(8) as pool:
        assert sum(map(bool, pool.map(lambda _: take(store, offer(10)), range(8)))) == 2


def test_a_job_waits_for_its_figure_and_an_unknown_one_takes_a_share(store):
    store.jobs.add(samples.spec())
    unknown = queue(store, 0)
    assert [take(store, offer(12, slots=3)) for _ in range(2)] == [unknown, None]
    assert store.workers.free_bytes(offer(12).memory) == 8


def test_a_job_waits_for_a_gpu_that_is_large_enough(store):
    job = queue(store, 99, gpu=30, host=1, device="cuda")
    assert take(store, offer(10, gpus=(16, 40), free=(16,))) is None
    assert take(store, offer(10, gpus=(16, 40), free=(40,))) == job


def test_the_reason_agrees_with_the_claim(store):
    cards = [(), (16, 40), (0, 0)]
    sizes = [(5, 10, 5), (11, 30, 5), (5, 50, 5), (5, 10, 11)]
    for gpus, size, device, devices in product(cards, sizes, ("cpu", "cuda", "auto"), (1, 2)):
        spec = {"device": device, "devices": devices}
        job, footprint = queue(store, *size, **spec), Footprint("estimate", *size)
        fits = find_oversize(footprint, spec, [worker(10, gpus=gpus)]) is None
        assert bool(store.attempts.next_for(offer(10, gpus=gpus))) == fits, (gpus, size, spec)
        store.jobs.cancel(job)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": WIDE, "solver": "fdehbo", "optimizer": {"lower": "adamw"}},
        {"model": WIDE | {"width": 512}, "batch_size": 1000, "solver": "ma_soba"},
        {"task": "sample_reweighting", "model": {"name": "vit", "width": 256, "patch_size": 2}},
        {"task": "hyper_representation", "model": {"name": "resnet18", "preset": "paper"}},
    ],
)
def test_the_bound_is_above_the_estimate(changes, monkeypatch):
    monkeypatch.setattr("torch.version.cuda", "13.0")
    spec = JobSpec(**samples.spec(recompute=False, **changes))
    assert bound(spec, DIGITS).cpu_bytes > 1.1 * measure(spec, DIGITS, None).peak_memory_bytes


@pytest.fixture
def dry_runs(monkeypatch):
    """They run in this process, and fail for a job of 13 steps."""
    seen = []

    def estimate(spec, summary, budget):
        seen.append(spec)
        if spec.steps == 13:
            raise SpecError("model", "it is not here")
        return measure(spec, summary, budget)

    monkeypatch.setattr(estimator, "estimate_from_summary", estimate)
    return seen


def size(store):
    MemoryEstimator(store, lambda _: DIGITS, lambda: None).estimate_all()


def test_only_a_bound_that_does_not_fit_costs_a_dry_run_and_only_one(store, dry_runs):
    store.workers.heartbeat(worker(GIB), 600)
    specs = [{}, *({"model": WIDE, "seed": seed} for seed in range(3))]
    jobs = [store.jobs.add(samples.filled_spec(**each))[0].id for each in specs]
    size(store)
    assert [store.jobs.get(job).needed_source for job in jobs] == ["bound", *["estimate"] * 3]
    assert len(dry_runs) == 1
    assert [take(store, offer(GIB, machine=name)) for name in "abcd"] == jobs


def test_a_running_jobs_bound_is_refined_once_it_keeps_another_waiting(store, dry_runs):
    first, second = (store.jobs.add(samples.filled_spec(model=WIDE))[0].id for _ in range(2))
    size(store)
    offered = offer(4 * GIB)
    assert [take(store, offered) for _ in range(2)] == [first, None]
    free = store.workers.free_bytes(offered.memory)
    store.workers.heartbeat(worker(4 * GIB, busy=1, free_memory_bytes=free), 600)
    size(store)
    assert take(store, offered) == second


def test_a_job_with_no_estimate_says_so_and_is_tried_again(store, dry_runs, monkeypatch):
    store.workers.heartbeat(worker(GIB), 600)
    models = WIDE, {"source": "somebody/model"}
    wide, foreign = (store.jobs.add(samples.filled_spec(model=m, steps=13))[0].id for m in models)
    size(store)
    assert [take(store, offer(GIB)) for _ in range(2)] == [foreign, None]
    assert store.jobs.get(foreign).needed_bytes is None and store.jobs.get(wide).needed_bytes > GIB
    line = store.outputs.log(foreign, cursor=None, limit=1).items[0]
    assert line.level == "warning" and "it is not here" in line.message
    monkeypatch.setattr(estimator, "estimate_from_summary", measure)
    size(store)
    assert store.jobs.get(wide).needed_source == "estimate"
    store.jobs.cancel(foreign)
    assert store.jobs.retry(foreign).needed_source is None


@pytest.mark.parametrize(
    ("changes", "on_gpu", "expected"),
    [
        ({"model": WIDE | {"width": 16384}}, False, "model.width: 4096"),
        ({"model": WIDE | {"width": 16384}}, True, "model.width: 4096"),
        ({"devices": 8}, False, "devices: 3"),
    ],
)
def test_the_advice_is_a_change_that_fits(monkeypatch, changes, on_gpu, expected):
    monkeypatch.setattr(fit_to_memory, "estimate_from_summary", measure)
    spec = JobSpec(**samples.spec(**changes))
    found = from_estimate(measure(spec, DIGITS, None), spec, DIGITS)
    short = Shortfall(found.gpu_bytes if on_gpu else found.cpu_bytes, GIB, on_gpu)
    assert fit_to_memory.advice(spec, DIGITS, short, on_gpu) == f"It would fit with {expected}."


@pytest.mark.parametrize(("model", "saved"), [({"source": "a/b"}, 2), ({}, 0)])
def test_a_model_that_is_loaded_in_bf16_needs_half_as_much_on_the_host(model, saved):
    found = measure(JobSpec(**samples.spec()), DIGITS, None).model_copy(
        update={"parameters": 10**9}
    )
    job = {"task": "sample_reweighting", "dataset": {"id": "digits"}, "model": model}
    wide, narrow = (
        from_estimate(found, JobSpec(**job, storage=s), DIGITS) for s in ("full", "bf16")
    )
    assert wide.host_bytes - narrow.host_bytes == pytest.approx(saved * 10**9, abs=10**6)


def test_an_oversized_job_is_refused_unless_a_larger_worker_has_just_left(store, monkeypatch):
    monkeypatch.setattr(oversized, "advice", lambda *_: "Shrink it.")
    for each in (worker(GIB), worker(4 * GIB, "large")):
        store.workers.heartbeat(each, 600)
    store.workers.deregister("large")
    waits, refused = queue(store, 3 * GIB), queue(store, 5 * GIB)
    OversizedJobs(store, lambda _: DIGITS, grace_seconds=600).review()
    assert store.jobs.get(refused).state == "queued"
    OversizedJobs(store, lambda _: DIGITS, grace_seconds=0).review()
    job = store.jobs.get(refused)
    assert (job.error_kind, job.attempt, store.jobs.get(waits).state) == ("too_large", 0, "queued")
    assert all(part in job.error for part in ("5.0 GiB", "1.0 GiB", "Shrink it."))


def test_a_trial_that_fits_no_worker_holds_up_no_other(store, storage, dry_runs, monkeypatch):
    monkeypatch.setattr(oversized, "advice", lambda *_: "Shrink it.")
    store.workers.heartbeat(worker(GIB), 600)
    app, job = Application(store, storage, Settings()), samples.spec(model={"name": "mlp"})
    spec = SweepSpec(job=job, parameters={"model.width": [16384, 8]}, parallel=1)
    sweep, _ = app.submit_sweep(spec, None)
    with app.reconciler:
        taken = eventually(lambda: take(store, offer(GIB)))
    assert [trial.job_id for trial in store.sweeps.trials(sweep.id)][1] == taken


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 2**28}),
        ("0::/", {"memory.max": 2**28}),
        ("1:cpu:/x\n4:memory:/docker/1\n0::/", {"memory/memory.limit_in_bytes": 2**28}),
    ],
)
def test_a_cgroup_limits_a_worker_and_its_operator_has_the_last_word(tmp_path, groups, limits):
    total = psutil.virtual_memory().total
    assert find_memory("w", None, tmp_path).bytes == total
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    one, other = (find_memory(name, None, tmp_path) for name in "ab")
    assert (one.bytes, one.machine_bytes, one) == (2**28, total, other)
    given = find_memory("w", Settings(worker_memory_bytes="4TiB").worker_memory_bytes, tmp_path)
    assert (given.bytes, given.machine_bytes) == (2**42, 2**42)


def test_gpus_are_sized_and_a_small_one_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    said = "0, GPU-a1, 16384\n1, GPU-b2, [N/A]\n  MIG 1g.5gb     Device  0: (UUID: MIG-c)"
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{said}'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    sizes = {"0": 16 * GIB, "GPU-a": 16 * GIB, "1": 0, "MIG-c": 5 * 10**9}
    assert gpu_sizes(list(sizes)) == sizes and gpu_sizes(["1"], 7) == {"1": 7}
    (locks := GpuLocks(["0", "1", "2"])).keep(1, but=["0"])
    assert locks.names == ["1"]
    locks.keep(0)


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        ({"task": "data_cleaning", "model": {"name": "logistic"}}, 1_005_952_520),
        ({"task": "data_cleaning", "model": {"name": "mlp"}}, 1_079_257_224),
        ({"task": "sample_reweighting", "model": {"name": "vit"}}, 1_266_058_600),
        ({"task": "hyper_representation", "model": {"name": "resnet18"}}, 1_204_779_880),
        (
            {"task": "data_mixture", "model": {"name": "gpt"}, "dataset": {"id": "text"}},
            1_130_162_024,
        ),
    ],
)
def test_each_model_keeps_its_bound(job, expected):
    summary = DIGITS.model_copy(update={"feature_shape": [30, 30, 3]})
    assert bound(JobSpec(**samples.spec() | job), summary).cpu_bytes == expected


def test_a_model_that_declares_no_activations_gets_a_dry_run(store, dry_runs, monkeypatch):
    undeclared = replace(MODELS["mlp"], activations=None)
    monkeypatch.setitem(MODELS.builtin, "mlp", undeclared)
    store.workers.heartbeat(worker(1000 * GIB), 600)
    spec = samples.filled_spec(model=WIDE)
    job = store.jobs.add(spec)[0].id
    size(store)
    assert store.jobs.get(job).needed_source == "estimate" and len(dry_runs) == 1
    assert "micro_batch_size" in memory_advice(spec)
