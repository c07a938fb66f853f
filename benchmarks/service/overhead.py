"""What the service adds to a job.

A shared machine's speed drifts by far more than 5%, so the two ways run at the same time, on a core
each. The API, the worker, PostgreSQL and Redis all share the served job's core.
"""

import json
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks.figures import print_table, record
from benchmarks.service.stack import stack
from testing import samples
from testing.deployment import Deployment

JOB_SECONDS, PAIRS_EACH_WAY = 60, 2

Times = tuple[float, float]
"""From start to result, and of that the training."""


@contextmanager
def _on_core(core: int) -> Iterator[None]:
    """For this thread, and all that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _alone(deployment: Deployment, steps: int, core: int) -> Times:
    (path := deployment.folder / "job.json").write_text(json.dumps(samples.spec(steps=steps)))
    started = time.perf_counter()
    with _on_core(core):
        result = json.loads(deployment.start("run", path).stdout.read())
    return time.perf_counter() - started, result["seconds"]


def _served(deployment: Deployment, steps: int) -> Times:
    started, job = time.perf_counter(), deployment.client.submit(samples.spec(steps=steps))
    deployment.get(f"/v1/jobs/{job['id']}/events")
    return time.perf_counter() - started, deployment.client.result(job["id"])["seconds"]


def overhead() -> dict[str, bool]:
    cores, pairs = sorted(os.sched_getaffinity(0))[:2], []
    for ours, other in (cores, cores[::-1]):
        with _on_core(ours), stack() as (deployment, _, _), ThreadPoolExecutor(1) as pool:
            deployment.environment["OMP_NUM_THREADS"] = "1"
            deployment.serve()
            deployment.start("worker")
            steps, seconds = 3000, _served(deployment, 3000)[1]
            for _ in range(PAIRS_EACH_WAY):
                steps = round(steps * JOB_SECONDS / seconds)
                beside = pool.submit(_alone, deployment, steps, other)
                served, alone = _served(deployment, steps), beside.result()
                pairs.append((steps, *alone, *served))
                seconds = alone[0]
    print_table(
        ["steps", "`bros run`, s", "of which training", "the service, s", "of which training"],
        ([f"{steps:,}", *(f"{each:.1f}" for each in times)] for steps, *times in pairs),
    )
    ratio = sum(pair[3] for pair in pairs) / sum(pair[1] for pair in pairs)
    single = [pair[3] / pair[1] for pair in pairs]
    rows = [
        ["All pairs", f"{ratio:.3f}"],
        ["Single pairs", f"{min(single):.2f} to {max(single):.2f}"],
    ]
    record("service/overhead", ["Runs", "The service's time over that of `bros run`"], rows)
    return {f"the service takes {ratio:.3f} as long, at most 1.05": ratio <= 1.05}
