"""Waiting for a job or a sweep, with a progress bar."""

import math
import time
from collections.abc import Callable

from bros_client._http import Client
from bros_client._output import note, warn
from bros_client._progress import progress_bar
from bros_client._transport import Json


def await_job(
    client: Client, job_id: str, label: str, *, shown: bool = True, timeout: float | None = None
) -> Json:
    told: set[str] = set()
    check_time = _timer(f"Job {job_id}", timeout)

    def update(job: Json) -> None:
        is_held = job["state"] in ("queued", "paused")
        show(job["step"], job["total_steps"], job["state"] if is_held else job.get("phase"))
        reason = "The job is paused." if job["state"] == "paused" else job.get("waiting_reason")
        if (
            shown
            and reason
            and reason.startswith(("No ", "The ", "Its weights"))
            and reason not in told
        ):
            told.add(reason)
            note(f"Waiting: {reason}")
        if shown and (since := job.get("stalled_since")) and since not in told:
            told.add(since)
            note(f"The job is stalled: it has made no progress since {since[:19]} UTC.")
        check_time(job)

    with progress_bar(label, shown=shown) as show:
        return client.wait(job_id, update)


def await_sweep(
    client: Client, sweep_id: str, *, shown: bool = True, timeout: float | None = None
) -> Json:
    check_time = _timer(f"Sweep {sweep_id}", timeout)

    def read() -> Json:
        sweep = client.sweep(sweep_id)
        if shown:
            ended = [trial for trial in client.trials(sweep_id) if trial["state"] != "running"]
            show(len(ended), sweep["planned"])
        return sweep

    with progress_bar("Trials", shown=shown) as show:
        return client.follow(read, check_time)


def _timer(what: str, timeout: float | None) -> Callable[[Json], None]:
    deadline = math.inf if timeout is None else time.monotonic() + timeout

    def check(document: Json) -> None:
        if not document["finished_at"] and time.monotonic() >= deadline:
            raise TimeoutError(f"{what} is still {document['state']} after {timeout:g} seconds.")

    return check


def await_result(client: Client, job_id: str, label: str) -> Json:
    await_job(client, job_id, label)
    result = client.result(job_id)
    warn(result["warnings"])
    return result
