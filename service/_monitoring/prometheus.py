"""Prometheus metrics. Those of jobs are read from the database at each scrape."""

from collections.abc import Iterable, Iterator
from functools import partial
from heapq import nlargest
from operator import itemgetter
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bros_core.internal import TASKS
from service._application import Application
from service._errors import UnavailableError
from service._records import ENDED, State, Worker
from service._store import Overview

# Job ids are labels, so only running jobs and this many finished ones have series.
RECENT_RESULTS = 50
_MOST_LEARNED = 20

_ERROR_KINDS = (
    *("divergence", "spec", "data", "training", "storage", "out_of_memory", "time_limit"),
    *("too_large", "killed", "worker_lost", "internal"),
)


class Metrics:
    def __init__(self, application: Application) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_JobCollector(application))
        timed = partial(Histogram, registry=self._registry)
        name, labels = "bros_http_request_duration_seconds", ["method", "route", "status"]
        self.request_seconds = timed(name, "Time taken to answer a request.", labels)
        name, labels = "bros_grpc_call_duration_seconds", ["method", "code"]
        self.call_seconds = timed(name, "Time taken to answer a gRPC call.", labels)

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _JobCollector(Collector):
    def __init__(self, application: Application) -> None:
        self._application = application

    def collect(self) -> Iterator[Metric]:
        try:
            overview = self._application.overview(results=RECENT_RESULTS)
            workers = self._application.list_workers().items
        except UnavailableError:
            overview = None
        yield GaugeMetricFamily(
            "bros_database_up", "Whether the database answered.", int(overview is not None)
        )
        if (broker_up := self._application.reconciler.broker_up) is not None:
            yield GaugeMetricFamily("bros_broker_up", "Whether the broker answered.", broker_up)
        if overview is not None:
            yield from _workers(workers)
            yield _endings(overview)
            yield from _queue(overview)
            yield from _running(overview)
            yield from _results(overview)
            yield from _declared(overview)


def _queue(overview: Overview) -> list[Metric]:
    jobs = GaugeMetricFamily("bros_jobs", "Jobs in each state.", labels=["state"])
    for state in State:
        jobs.add_metric([state], overview.counts[state])
    depth = GaugeMetricFamily("bros_queued_jobs", "Jobs in each queue.", labels=["queue"])
    for queue in ("cpu", "gpu", "any"):
        depth.add_metric([queue], overview.queued[queue])
    age = GaugeMetricFamily(
        "bros_oldest_queued_job_age_seconds",
        "Longest wait of a queued job, or 0.",
        overview.oldest_queued_seconds,
    )
    return [jobs, depth, age]


def _endings(overview: Overview) -> Metric:
    ended = CounterMetricFamily(
        "bros_jobs_ended", "Jobs that have ended.", labels=["state", "error_kind"]
    )
    # A series that appears with its first event would show no increase for it.
    zeros = {(str(state), ""): 0 for state in ENDED if state != State.FAILED}
    zeros |= {(str(State.FAILED), kind): 0 for kind in _ERROR_KINDS}
    for labels, count in (zeros | overview.endings).items():
        ended.add_metric(labels, count)
    return ended


def _workers(workers: list[Worker]) -> Iterator[Metric]:
    own, faulty = (sum(bool(getattr(w, field)) for w in workers) for field in ("slots", "fault"))
    yield GaugeMetricFamily("bros_workers", "Workers that are alive.", own)
    yield GaugeMetricFamily("bros_workers_cut_off", "Workers that have a fault.", faulty)
    for name, description, field in [
        ("bros_worker_slots", "Jobs that they can run at once.", "slots"),
        ("bros_worker_busy_slots", "Jobs that they are running.", "busy"),
        ("bros_worker_gpus", "Their GPUs.", "gpus"),
        ("bros_worker_free_gpus", "Their GPUs that have no job.", "free_gpus"),
    ]:
        yield GaugeMetricFamily(name, description, sum(getattr(each, field) for each in workers))


def _running(overview: Overview) -> Iterator[Metric]:
    for name, description in [
        ("step", "Steps done by a running job."),
        ("total_steps", "Steps that a running job will take."),
        ("peak_memory_bytes", "Peak memory of a running job so far."),
    ]:
        rows = ((job, getattr(job, name)) for job in overview.running)
        yield _per_job(f"bros_job_{name}", description, rows)
    stalled = ((job, job.stalled_since is not None) for job in overview.running)
    yield _per_job("bros_job_stalled", "Whether a running job makes no progress.", stalled)
    latest = ((job, *item) for job in overview.running for item in job.metrics.items())
    yield _per_job("bros_job_metric", "Latest evaluation of a running job.", latest, "name")


def _results(overview: Overview) -> Iterator[Metric]:
    final = ((job, *item) for job, result in overview.succeeded for item in result.metrics.items())
    yield _per_job("bros_result_metric", "Final metric of a recent job.", final, "name")
    peak = ((job, r.peak_memory_source, r.peak_memory_bytes) for job, r in overview.succeeded)
    yield _per_job("bros_result_peak_memory_bytes", "Peak memory of a recent job.", peak, "source")
    seconds = ((job, result.seconds) for job, result in overview.succeeded)
    yield _per_job("bros_result_duration_seconds", "Training time of a recent job.", seconds)


def _declared(overview: Overview) -> Iterator[Metric]:
    """What each task says that its results are shown by."""
    headlines, controls, learned = [], [], []
    for job, result in overview.succeeded:
        if not (task := TASKS.get(job.spec["task"])):
            continue
        if headline := task.figures.of(result.metrics):
            headlines.append((job, *headline[:2]))
            controls.append((job, headline[0], headline[2]))
        named = [
            (*name.split("/", 1), value) for name, value in result.metrics.items() if "/" in name
        ]
        first = [row for row in named if row[0] in task.figures.learned[:1]]
        largest = {name for _, name, _ in nlargest(_MOST_LEARNED, first, key=itemgetter(2))}
        learned += [
            (job, *row) for row in named if row[0] in task.figures.learned and row[1] in largest
        ]
    yield _per_job("bros_result_headline", "How good a recent job is.", headlines, "name")
    yield _per_job("bros_result_control", "The same, without what it learned.", controls, "name")
    yield _per_job("bros_result_learned", "What it learned.", learned, "column", "name")


def _per_job(name: str, description: str, rows: Iterable[tuple[Any, ...]], *labels: str) -> Metric:
    """A row is a job, its further labels and a value, which may be None."""
    gauge = GaugeMetricFamily(name, description, labels=["job_id", "task", "solver", *labels])
    for job, *further, value in rows:
        if value is not None:
            gauge.add_metric([job.id, job.spec["task"], job.spec["solver"], *further], value)
    return gauge
