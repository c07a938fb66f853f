"""Many jobs through seeded faults. Each must end once, and equal an undisturbed run."""

import random
import re
import sys
import time
from collections import Counter
from contextlib import suppress

import httpx

from benchmarks.figures import record
from benchmarks.service.faults import LEASE_SECONDS, Faults
from benchmarks.service.reviewer import Reviewer
from benchmarks.service.stack import stack
from benchmarks.service.workload import ROWS, kind_of, kinds_of_job
from bros_client._transport import ServerUnavailableError
from testing import disks
from testing.deployment import Deployment
from testing.outcomes import outcome
from testing.pretrained import save_models
from testing.waiting import eventually

JOBS, FAULTS, SEED = 500, 200, 1
_ENDED = re.compile(r'bros_jobs{state="(?:succeeded|failed)"} (\d+)')


def _ended(deployment: Deployment) -> int:
    with suppress(httpx.HTTPError):
        return sum(map(int, _ENDED.findall(deployment.get("/metrics").decode())))
    return 0


def _has_checkpoint(deployment: Deployment) -> bool:
    with suppress(ServerUnavailableError):
        running = list(deployment.client.jobs("running"))
        under_way = (0.15 <= job["step"] / (job["total_steps"] or 1) < 0.75 for job in running)
        return any(under_way) or not running
    return False


def soak(count: int, fault_count: int, seed: int) -> dict[str, bool]:
    rng = random.Random(seed)
    names = [name for name in vars(Faults) if not name.startswith("_")]
    plan = rng.sample(names * -(-fault_count // len(names)), fault_count)
    settings = {"lease_seconds": LEASE_SECONDS, "checkpoint_seconds": 0.2, "max_attempts": 1000}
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
        jobs = [client.submit(specs[kind_of(number)])["id"] for number in range(count)]
        # The reviewed jobs must not see what it decides from here on.
        (reviewer := Reviewer(deployment, judged, ROWS, seed)).start()
        started, before = time.monotonic(), len(references) + 1

        for number, name in enumerate(plan):
            # The faults are spread over the jobs, whatever the machine's speed.
            while _ended(deployment) - before < 0.9 * count * number / fault_count:
                time.sleep(1)
            # Most of a short job is its start-up, so most faults wait for a checkpoint to exist.
            if rng.random() < 0.75:
                eventually(lambda: _has_checkpoint(deployment))
            print(number, name, _ended(deployment) - before, file=sys.stderr, flush=True)
            getattr(faults, name)()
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
        "Faults": fault_count,
        "Attempts": sum(job["attempt"] for job in ended),
        "Attempts resumed from a checkpoint": sum(t.startswith("Resumed from") for t in lines),
        "Jobs that failed on the full storage, and were retried": kinds["storage"],
        "Jobs that failed otherwise": len(failed) - kinds["storage"],
        "Jobs unlike the undisturbed run in the end": unlike.total(),
        "Processes and files left behind": orphans + len(left),
        "Review requests": reviewer.requests,
        "Requests after which the stored decisions were wrong": reviewer.mismatches,
    }
    rows = ([name, f"{number:,}"] for name, number in figures.items())
    usual = (count, fault_count, seed) == (JOBS, FAULTS, SEED)
    record("service/soak", ["What", "Count"], rows, save=usual)
    return {
        "only a full storage fails a job": set(kinds) <= {"storage"},
        "every job ends once, with the undisturbed weights and metric rows": all(same)
        and len(listed) == count + before,
        "no decision is lost or doubled": reviewer.finished and not reviewer.mismatches,
        "no orphan process or file": not orphans and not left,
    }
