"""What open streams and a wide upload cost the API."""

import time
from contextlib import ExitStack

import httpx
import psutil
import psycopg

from benchmarks.figures import record
from benchmarks.service.stack import stack
from testing import samples

STREAMS, SECONDS = 100, 15


def _load(server: psutil.Process, database_url: str) -> tuple[float, float]:
    """The share of a core, and transactions a second."""

    def counters() -> tuple[float, float, float]:
        with psycopg.connect(database_url) as connection:
            query = "SELECT sum(xact_commit + xact_rollback) FROM pg_stat_database"
            [(count,)] = connection.execute(query)
        return sum(server.cpu_times()[:2]), float(count), time.monotonic()

    time.sleep(2)
    before = counters()
    time.sleep(SECONDS)
    cpu, transactions, seconds = (b - a for a, b in zip(before, counters(), strict=True))
    return cpu / seconds, transactions / seconds


def streams() -> dict[str, bool]:
    with stack() as (deployment, postgres, _), ExitStack() as opened:
        server, client = deployment.serve(), deployment.client
        job = client.submit(samples.spec())["id"]
        idle = _load(server, postgres.url())
        for _ in range(STREAMS):
            http = opened.enter_context(httpx.Client(base_url=client.url, trust_env=False))
            opened.enter_context(http.stream("GET", f"/v1/jobs/{job}/events"))
        busy = _load(server, postgres.url())
        opened.close()
        (table := deployment.folder / "wide.csv").write_bytes(samples.wide_table())
        before = server.cpu_times()
        client.upload(table)
        spent = [after - earlier for earlier, after in zip(before, server.cpu_times(), strict=True)]
    loads = {"No stream": idle, f"{STREAMS} streams on a queued job": busy}
    rows = ([name, f"{cpu:.1%}", f"{rate:.0f}"] for name, (cpu, rate) in loads.items())
    record("service/streams", ["Open", "The API's share of a core", "Transactions a second"], rows)
    own, reader = sum(spent[:2]), sum(spent[2:4])
    header = ["Upload", "CPU seconds in the API", "In its reading process"]
    record("service/wide", header, [["60 rows of 20,000 columns", f"{own:.1f}", f"{reader:.1f}"]])
    return {
        f"the streams take {busy[0]:.1%} of a core, under 10%": busy[0] < 0.1,
        "and at most twice the idle transactions": busy[1] <= 2 * idle[1],
        f"the wide upload takes {own + reader:.1f} CPU seconds, under 5": own + reader < 5,
    }
