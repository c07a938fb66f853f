"""Prometheus metrics. Those of jobs are read from the database at each scrape."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from bros_core.internal import TASKS
from service._application import Application
from service._cache import SharedCall
from service._errors import UnavailableError
from service._records import ENDED, Requeue, State, Worker
from service._store import Overview

# Job ids are labels, so only running jobs and this many finished ones have series.
RECENT_RESULTS = 50
_MOST_METRICS = 100
# Prometheus waits 10 seconds, and would then blame the API.
_DATABASE_SECONDS = 5

_ERROR_KINDS = (
    *("divergence", "spec", "data", "training", "storage", "out_of_memory", "time_limit"),
    *("too_large", "killed", "worker_lost", "internal"),
)


class Metrics:
    def __init__(self, application: Application) -> None:
        self._registry = CollectorRegistry()
        self._application = application
        self._reading = SharedCall(self._from_database)
        timed = partial(Histogram, registry=self._registry)
        name, labels = "bros_http_request_duration_seconds", ["method", "route", "status"]
        self.request_seconds = timed(name, "Time taken to answer a request.", labels)
        name, labels = "bros_grpc_call_duration_seconds", ["method", "code"]
        self.call_seconds = timed(name, "Time taken to answer a gRPC call.", labels)

    async def render(self) -> bytes:
        try:
            stored = await self._reading.result(_DATABASE_SECONDS)
        except (UnavailableError, TimeoutError):
            stored = b""
        parts = _Collected(_parts(self._application, database_up=bool(stored)))
        return generate_latest(parts) + stored + generate_latest(self._registry)

    def _from_database(self) -> bytes:
        overview = self._application.overview(results=RECENT_RESULTS)
        families = [*_workers(self._application.list_workers().items)]
        for read in (_counters, _queue, _running, _results, _declared):
            families += read(overview)
        return generate_latest(_Collected(families))


class _Collected(CollectorRegistry):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        super().__init__()
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


def _parts(application: Application, *, database_up: bool) -> Iterator[Metric]:
    reconciler = application.reconciler
    parts = {"database": database_up, "broker": reconciler.broker_up}
    for part, is_up in (parts | {"storage": reconciler.storage_up}).items():
        if is_up is not None:
            yield GaugeMetricFamily(f"bros_{part}_up", f"Whether the {part} answered.", is_up)
    if space := reconciler.storage_space:
        for name, size in zip(("free", "size"), space, strict=True):
            yield GaugeMetricFamily(f"bros_storage_{name}_bytes", "Of the storage's disk.", size)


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


def _counters(overview: Overview) -> list[Metric]:
    ended = CounterMetricFamily(
        "bros_jobs_ended", "Jobs that have ended.", labels=["state", "error_kind"]
    )
    # A series that appears with its first event would show no increase for it.
    zeros = {(str(state), ""): 0 for state in ENDED if state != State.FAILED}
    zeros |= {(str(State.FAILED), kind): 0 for kind in _ERROR_KINDS}
    for labels, count in (zeros | overview.endings).items():
        ended.add_metric(labels, count)
    requeued = CounterMetricFamily(
        "bros_jobs_requeued", "Running jobs that were queued again.", labels=["cause"]
    )
    for cause in Requeue:
        requeued.add_metric([cause], overview.requeues[cause])
    return [ended, requeued]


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
    needed = ((job, job.needed_source or "", job.needed_bytes) for job in overview.running)
    yield _per_job("bros_job_needed_bytes", "Memory foreseen for a running job.", needed, "source")
    stalled = ((job, job.stalled_since is not None) for job in overview.running)
    yield _per_job("bros_job_stalled", "Whether a running job makes no progress.", stalled)
    latest = ((job, *item) for job in overview.running for item in _bounded(job.metrics))
    yield _per_job("bros_job_metric", "Latest evaluation of a running job.", latest, "name")


def _results(overview: Overview) -> Iterator[Metric]:
    final = (
        (job, *item) for job, result in overview.succeeded for item in _bounded(result.metrics)
    )
    yield _per_job("bros_result_metric", "Final metric of a recent job.", final, "name")
    peak = ((job, r.peak_memory_source, r.peak_memory_bytes) for job, r in overview.succeeded)
    yield _per_job("bros_result_peak_memory_bytes", "Peak memory of a recent job.", peak, "source")
    needed = ((job, job.needed_source or "", job.needed_bytes) for job, _ in overview.succeeded)
    yield _per_job(
        "bros_result_needed_bytes", "Memory foreseen for a recent job.", needed, "source"
    )
    seconds = ((job, result.seconds) for job, result in overview.succeeded)
    yield _per_job(
        "bros_result_duration_seconds", "Run time of a recent job, with its start-up.", seconds
    )


def _declared(overview: Overview) -> Iterator[Metric]:
    """What each task says that its results are shown by."""
    headlines, controls = [], []
    for job, result in overview.succeeded:
        if (task := TASKS.get(job.spec["task"])) and (headline := task.figures.of(result.metrics)):
            headlines.append((job, *headline[:2]))
            controls.append((job, headline[0], headline[2]))
    learned = (
        (job, *name.split("/", 1), value)
        for job, result in overview.succeeded
        for name, value in result.learned.items()
    )
    yield _per_job("bros_result_headline", "How good a recent job is.", headlines, "name")
    yield _per_job("bros_result_control", "The same, without what it learned.", controls, "name")
    yield _per_job("bros_result_learned", "What it learned.", learned, "column", "name")


def _per_job(name: str, description: str, rows: Iterable[tuple[Any, ...]], *labels: str) -> Metric:
    """A row is a job, its further labels and a value, which may be None."""
    names = ["job_id", "job_name", "task", "solver", *labels]
    gauge = GaugeMetricFamily(name, description, labels=names)
    for job, *further, value in rows:
        if value is not None:
            title = f"{job.name} ({job.id[:8]})" if job.name else job.id[:8]
            gauge.add_metric([job.id, title, job.spec["task"], job.spec["solver"], *further], value)
    return gauge


def _bounded(metrics: dict[str, float]) -> list[tuple[str, float]]:
    """A job can have several for each source. Those of the whole job come first."""
    return sorted(metrics.items(), key=lambda item: "/" in item[0])[:_MOST_METRICS]
