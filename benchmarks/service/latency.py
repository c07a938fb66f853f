"""What the service adds to a request."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPConnection
from statistics import median, quantiles

from fastapi import FastAPI

from benchmarks.figures import record
from benchmarks.service.stack import stack
from testing import samples
from testing.servers import free_port
from testing.waiting import eventually

CLIENTS, REQUESTS = 4, 250

empty = FastAPI()


@empty.post("/v1/jobs", status_code=201)
def nothing() -> dict[str, str]:
    return {}


def _post(port: int, key: str, count: int) -> list[float]:
    headers = {"Content-Type": "application/json", "Authorization": f"Bearer {key}"}
    body, times = json.dumps(samples.spec()).encode(), []
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        for _ in range(count):
            started = time.perf_counter()
            connection.request("POST", "/v1/jobs", body, headers)
            response = connection.getresponse()
            assert response.read() and response.status == 201
            times.append(time.perf_counter() - started)
    return times


def _load(port: int, key: str) -> tuple[list[str], float]:
    _post(port, key, 20)
    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        times = [
            t for own in pool.map(lambda _: _post(port, key, REQUESTS), range(CLIENTS)) for t in own
        ]
    figures = len(times) / (time.perf_counter() - started), 1000 * median(times)
    return [f"{f:.0f}" for f in (*figures, 1000 * quantiles(times, n=100)[-1])], max(times)


def submissions() -> dict[str, bool]:
    command = [sys.executable, "-m", "uvicorn", f"{__name__}:empty", "--log-level", "error"]
    with (
        stack(max_requests_per_second=10**6) as (deployment, _, redis),
        subprocess.Popen([*command, "--port", str(bare := free_port())]) as baseline,
    ):
        key = deployment.run("keys", "create", "benchmark").stdout.strip()
        deployment.serve()
        port = int(deployment.client.url.rpartition(":")[2])

        def answers() -> object:
            with suppress(ConnectionError):
                return _post(bare, key, 1)

        try:
            eventually(answers)
            found = {"An empty FastAPI route": _load(bare, key), "A submission": _load(port, key)}
            redis.stop()
            found["A submission, with Redis down"] = _, slowest = _load(port, key)
        finally:
            baseline.kill()
    header = ["Request", "Per second", "Median, ms", "99th percentile, ms", "Slowest, s"]
    rows = ([name, *figures, f"{most:.2f}"] for name, (figures, most) in found.items())
    record("service/submissions", header, rows)
    return {f"with Redis down, the slowest took {slowest:.2f} s, at most 2": slowest <= 2}
