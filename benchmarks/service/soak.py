"""Many jobs through seeded faults. Each must end once, and equal an undisturbed run."""

import random
import re
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

from benchmarks.figures import record
from benchmarks.service.faults import LEASE_SECONDS, OF_SERVERS, OF_WORKERS, Faults
from benchmarks.service.reviewer import Reviewer
from benchmarks.service.stack import stack
from benchmarks.service.workload import ROWS, job_to_review, kind_of, kinds_of_job
from bros_client._transport import Json, ServerUnavailableError
from testing import disks
from testing.deployment import Deployment
from testing.outcomes import outcome
from testing.pretrained import save_models

FAULTS, SEED = 1000, 1
_AGAIN = re.compile(r"Steps to take again: (\d+)")


def _wait_for_progress(deployment: Deployment) -> None:
    """Most of a short job is its start-up, in which it has nothing to lose."""

    def is_under_way() -> bool:
        with suppress(ServerUnavailableError):
            running = list(deployment.client.jobs("running"))
            return any(0.15 <= job["step"] / (job["total_steps"] or 1) < 0.9 for job in running)
        return False

    deadline = time.monotonic() + 15
    while time.monotonic() < deadline and not is_under_way():
        time.sleep(0.1)


def _strike(faults: Faults, plan: list[str], pause: Callable[[], None]) -> None:
    for number, name in enumerate(plan):
        pause()
        print(f"{number + 1}/{len(plan)} {name}", file=sys.stderr, flush=True)
        getattr(faults, name)()


def _keep_busy(
    deployment: Deployment, specs: dict[str, Json], lanes: list[Future[None]]
) -> list[str]:
    """Submit jobs for as long as the faults go on."""
    jobs: list[str] = []
    while wait(lanes, 1).not_done:
        with suppress(ServerUnavailableError):
            client = deployment.client
            while len(list(client.jobs("queued"))) < 4:
                jobs.append(client.submit(specs[kind_of(len(jobs))], f"job {len(jobs)}")["id"])
    for lane in lanes:
        lane.result()
    return jobs


def soak(fault_count: int, seed: int) -> dict[str, bool]:
    rng = random.Random(seed)
    plans = [
        rng.sample(list(kinds), sum(kinds.values()) * fault_count // 1000, counts=kinds.values())
        for kinds in (OF_WORKERS, OF_SERVERS)
    ]
    settings = {"lease_seconds": LEASE_SECONDS, "checkpoint_seconds": 0.2, "max_attempts": 1000}
    settings["access_log"] = False
    with (
        stack(**settings) as (deployment, postgres, redis),
        disks.small_disk(deployment.folder / "disk", 256) as disk,
    ):
        save_models(models := deployment.folder / "models")
        deployment.environment |= {"BROS_STORAGE_URL": str(disk), "BROS_MODEL_DIR": str(models)}
        deployment.environment["OMP_NUM_THREADS"] = "1"
        deployment.serve()
        faults, client = Faults(deployment, postgres, redis, disk), deployment.client
        specs = kinds_of_job(deployment)
        judged = client.wait(client.submit(specs["ensemble"])["id"])
        proposed = client.review(judged["id"], 20)["items"]
        client.decide(judged["id"], [{"index": p["index"], "action": "accept"} for p in proposed])
        references = {kind: client.submit(spec)["id"] for kind, spec in specs.items()}
        expected = {
            kind: outcome(client, client.wait(job)["id"]) for kind, job in references.items()
        }
        (reviewer := Reviewer(deployment, job_to_review(deployment), ROWS, seed)).start()
        started, before = time.monotonic(), len(references) + 2

        pauses = (
            lambda: _wait_for_progress(deployment) if rng.random() < 0.6 else None,
            lambda: time.sleep(0.8),
        )
        with ThreadPoolExecutor() as pool:
            lanes = [
                pool.submit(_strike, faults, *each) for each in zip(plans, pauses, strict=True)
            ]
            jobs = _keep_busy(deployment, specs, lanes)
        faults._training()
        client = deployment.client
        ended = [client.wait(job) for job in jobs]
        reviewer.done.set()
        reviewer.join()
        failed = [job for job in ended if job["state"] != "succeeded"]
        for job in [client.retry(job["id"]) for job in failed]:
            client.wait(job["id"])
        same = [outcome(client, job) == expected[kind_of(n)] for n, job in enumerate(jobs)]
        lines = [line["message"] for job in jobs for line in client.logs(job)]
        listed = [job["id"] for job in client.jobs()]
        time.sleep(2)
        orphans = faults._orphans()
        for job in listed:
            client.delete_job(job)
        for dataset in [each for each in client.datasets() if not each["builtin"]]:
            client.delete_dataset(dataset["id"])
        left = [str(path.relative_to(disk)) for path in disk.rglob("*") if path.is_file()]
    kinds = Counter(job["error_kind"] for job in failed)
    unlike = Counter(kind_of(number) for number, is_same in enumerate(same) if not is_same)
    print(
        f"{(time.monotonic() - started) / 60:.0f} minutes. Failed: {dict(kinds)}.",
        f"Unlike the undisturbed run: {dict(unlike)}. Files left: {left}.",
        f"Review requests repeated for a fault: {reviewer.repeats}.",
    )
    figures = {
        "Jobs": len(listed) - before,
        "Faults": sum(map(len, plans)),
        "Attempts": sum(job["attempt"] for job in ended),
        "Attempts resumed from a checkpoint": sum(t.startswith("Resumed from") for t in lines),
        "Steps": sum(job["total_steps"] or 0 for job in ended),
        "Steps that were taken twice": sum(map(int, _AGAIN.findall("\n".join(lines)))),
        "Jobs that failed on the full storage, and were retried": kinds["storage"],
        "Jobs that failed otherwise": len(failed) - kinds["storage"],
        "Jobs unlike the undisturbed run in the end": unlike.total(),
        "Processes and files left behind": orphans + len(left),
        "Review requests": reviewer.requests,
        "Requests after which the stored decisions were wrong": reviewer.mismatches,
    }
    rows = ([name, f"{number:,}"] for name, number in figures.items())
    usual = (fault_count, seed) == (FAULTS, SEED)
    record("service/soak", ["What", "Count"], rows, save=usual)
    return {
        "only a full storage fails a job": set(kinds) <= {"storage"},
        "every job ends once, with the undisturbed weights and metric rows": all(same)
        and len(listed) == len(jobs) + before,
        "no decision is lost or doubled": reviewer.finished and not reviewer.mismatches,
        "no orphan process or file": not orphans and not left,
    }
