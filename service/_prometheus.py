"""Prometheus metrics. Those of jobs are read from the database at each scrape."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from service._application import Application
from service._errors import UnavailableError
from service._records import ENDED, Job, State, Worker
from service._store import Overview

# Job ids are labels, so only running jobs and this many finished ones have series.
RECENT_RESULTS = 50

_JOB_LABELS = ["job_id", "task", "solver"]
_ERROR_KINDS = (
    *("divergence", "spec", "data", "training", "storage", "out_of_memory", "time_limit"),
    *("killed", "worker_lost", "internal"),
)


class Metrics:
    def __init__(self, application: Application) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_JobCollector(application))
        self.request_seconds = Histogram(
            "bros_http_request_duration_seconds",
            "Time taken to answer a request.",
            ["method", "route", "status"],
            registry=self._registry,
        )

        self.call_seconds = Histogram(
            "bros_grpc_call_duration_seconds",
            "Time taken to answer a gRPC call.",
            ["method", "code"],
            registry=self._registry,
        )

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _JobCollector(Collector):
    def __init__(self, application: Application) -> None:
        self._application = application

    def collect(self) -> Iterator[Metric]:
        try:
            overview = self._application.overview(results=RECENT_RESULTS)
            workers = self._application.workers().items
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
    yield GaugeMetricFamily("bros_workers", "Workers that are alive.", len(workers))
    for name, description, field in [
        ("bros_worker_slots", "Jobs that they can run at once.", "slots"),
        ("bros_worker_busy_slots", "Jobs that they are running.", "busy"),
        ("bros_worker_gpus", "Their GPUs.", "gpus"),
        ("bros_worker_free_gpus", "Their GPUs that have no job.", "free_gpus"),
    ]:
        yield GaugeMetricFamily(name, description, sum(getattr(each, field) for each in workers))


def _running(overview: Overview) -> list[Metric]:
    step = _per_job("bros_job_step", "Steps done by a running job.")
    total = _per_job("bros_job_total_steps", "Steps that a running job will take.")
    metric = _per_job("bros_job_metric", "Latest evaluation of a running job.", "name")
    memory = _per_job("bros_job_peak_memory_bytes", "Peak memory of a running job so far.")
    for job in overview.running:
        labels = _labels(job)
        step.add_metric(labels, job.step)
        if job.total_steps is not None:
            total.add_metric(labels, job.total_steps)
        if job.peak_memory_bytes is not None:
            memory.add_metric(labels, job.peak_memory_bytes)
        for name, value in job.metrics.items():
            metric.add_metric([*labels, name], value)
    return [step, total, metric, memory]


def _results(overview: Overview) -> list[Metric]:
    metric = _per_job("bros_result_metric", "Final metric of a recent job.", "name")
    memory = _per_job("bros_result_peak_memory_bytes", "Peak memory of a recent job.", "source")
    seconds = _per_job("bros_result_duration_seconds", "Training time of a recent job.")
    for job, result in overview.succeeded:
        labels = _labels(job)
        memory.add_metric([*labels, result.peak_memory_source], result.peak_memory_bytes)
        seconds.add_metric(labels, result.seconds)
        for name, value in result.metrics.items():
            metric.add_metric([*labels, name], value)
    return [metric, memory, seconds]


def _per_job(name: str, description: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(name, description, labels=[*_JOB_LABELS, *labels])


def _labels(job: Job) -> list[str]:
    return [job.id, job.spec["task"], job.spec["solver"]]
