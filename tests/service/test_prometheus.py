from prometheus_client.parser import text_string_to_metric_families

from bros_core import Progress
from service._monitoring import prometheus
from testing import samples


def scrape(api, metric, **labels):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return [
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == metric and labels.items() <= sample.labels.items()
    ]


def test_the_queue_and_running_jobs_are_read_at_each_scrape(api, store, start):
    assert scrape(api, "bros_jobs") == [0] * 6
    assert scrape(api, "bros_oldest_queued_job_age_seconds") == [0]
    claim = start()
    api.post("/v1/jobs", json=samples.spec())
    progress = Progress(step=7, total_steps=60, metrics={"train_loss": 0.5}, peak_memory_bytes=99)
    store.attempts.report(claim, [progress])
    assert scrape(api, "bros_jobs", state="queued") == [1]
    assert scrape(api, "bros_oldest_queued_job_age_seconds")[0] > 0
    assert scrape(api, "bros_job_step", job_id=claim.job_id, solver="bros") == [7]
    assert scrape(api, "bros_job_metric", name="train_loss") == [0.5]
    assert scrape(api, "bros_job_peak_memory_bytes") == [99]


def test_only_the_latest_results_have_series(api, store, start, monkeypatch):
    monkeypatch.setattr(prometheus, "RECENT_RESULTS", 2)
    for accuracy in (0.1, 0.2, 0.3):
        store.attempts.succeed(start(), samples.result(metrics={"test_accuracy": accuracy}))
    assert sorted(scrape(api, "bros_result_metric", name="test_accuracy")) == [0.2, 0.3]
    assert scrape(api, "bros_result_peak_memory_bytes", source="process_rss") == [5 * 2**30] * 2
    assert scrape(api, "bros_job_step") == []


def test_latency_labels_are_bounded(api):
    for name in ("A", "B"):
        api.get(f"/v1/jobs/{name}")
        api.request(name, f"/{name}")
    count = "bros_http_request_duration_seconds_count"
    assert scrape(api, count, method="GET", route="/v1/jobs/{job_id}", status="404") == [2]
    assert scrape(api, count, method="other", route="other") == [2]
