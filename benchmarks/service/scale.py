"""Reads with 100,000 jobs and 10 million metric rows stored, beside a tenth of that."""

import json
import time
from contextlib import ExitStack
from statistics import median

import psycopg

from benchmarks.figures import record
from benchmarks.service.stack import stack
from testing import samples

SIZES = (10_000, 100_000)
ROUNDS = 40
READS = {
    "The health check, which reads nothing": "/healthz",
    "100 jobs": "/v1/jobs",
    "100 failed jobs": "/v1/jobs?state=failed",
    "200 points of the longest history": "/v1/jobs/1/metrics?max_points=200",
    "A Prometheus scrape": "/metrics",
}

# One job in 20 has failed. Each has 90 evaluations, but the first has a tenth of all the rows.
_FILL = [
    """INSERT INTO bros_jobs (id, spec, state, attempt, lost_leases, step, metrics, result, error,
        error_kind, created_at, queued_at, finished_at)
    SELECT n, %(spec)s, CASE WHEN bad THEN 'failed' ELSE 'succeeded' END, 1, 0, 90, '{}',
        CASE WHEN NOT bad THEN %(result)s::json END, CASE WHEN bad THEN 'x' END,
        CASE WHEN bad THEN 'data' END, now(), now(), now() + n * interval '1 ms'
    FROM generate_series(1, %(jobs)s) n, LATERAL (SELECT mod(n, 20) = 0 AS bad) b""",
    """INSERT INTO bros_tallies SELECT state, coalesce(error_kind, ''), count(*), count(*)
    FROM bros_jobs GROUP BY state, error_kind""",
    # The rows' jobs exist by construction, and checking each would take most of the time.
    "SET session_replication_role = replica",
    """INSERT INTO bros_evaluations (job_id, step, position, metrics)
    SELECT n, s, s, '{"train_loss":0.5,"validation_loss":0.6}' FROM generate_series(1, %(jobs)s) n,
        LATERAL generate_series(0, CASE WHEN n = 1 THEN 89 + 10 * %(jobs)s ELSE 89 END) s""",
    "ANALYZE",
]


def scale() -> dict[str, bool]:
    with ExitStack() as running:
        servers = []
        for jobs in SIZES:
            deployment, postgres, _ = running.enter_context(stack())
            deployment.serve()
            values = {
                "jobs": psycopg.types.numeric.Int4(jobs),
                "spec": json.dumps(samples.filled_spec()),
                "result": samples.result().model_dump_json(),
            }
            with psycopg.connect(postgres.url(), autocommit=True) as connection:
                for statement in _FILL:
                    connection.execute(statement, values)
            servers.append(deployment)

        def milliseconds(path: str) -> list[float]:
            times: list[list[float]] = [[] for _ in servers]
            for _ in range(ROUNDS):
                for server, own in zip(servers, times, strict=True):
                    started = time.perf_counter()
                    server.get(path)
                    own.append(1000 * (time.perf_counter() - started))
            return list(map(median, times))

        found = {name: milliseconds(path) for name, path in READS.items()}
    record(
        "service/reads",
        ["Read", *(f"{jobs:,} jobs, ms" for jobs in SIZES)],
        ([name, f"{a:.1f}", f"{b:.1f}"] for name, (a, b) in found.items()),
    )
    return {f"{name}: at most twice as long": b <= 2 * a for name, (a, b) in found.items()}
