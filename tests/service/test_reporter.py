"""A worker's writes at their limits."""

import threading

import pytest

from bros_core import Result
from bros_core.internal import JobResult
from service._errors import UnavailableError
from service._records import StoredCheckpoint
from testing import samples
from worker import _reporter
from worker._messages import MESSAGE, Logged, Progressed, Rows
from worker._reporter import AbandonedError, Reporter


def test_the_log_of_an_attempt_is_capped(store, start, monkeypatch):
    monkeypatch.setattr(_reporter, "MAX_LOG_LINES", 2)
    claim = start()
    reporter = Reporter(store.attempts, claim, threading.Event())
    for _ in range(5):
        reporter.add(Logged(level="info", text="x" * 100_000))
    reporter.end(samples.result())
    _, *kept, notice, _ = store.outputs.log(claim.job_id, cursor=None, limit=100).items
    assert [len(line.message) for line in kept] == [_reporter.MAX_LINE_LENGTH] * 2
    assert "dropped" in notice.message


def test_an_outage_keeps_what_is_unreported_until_the_worker_is_stopped(store, monkeypatch):
    def unavailable(*_):
        raise UnavailableError("The database is unavailable")

    store.jobs.add(samples.spec())
    claim, stop = store.attempts.claim("test", lease_seconds=0.1), threading.Event()
    reporter, replaced = Reporter(store.attempts, claim, stop), []
    with monkeypatch.context() as outage:
        outage.setattr(store.attempts, "report", unavailable)
        for step in range(1, 5):
            reporter.add(Progressed(progress=samples.progress(step, loss=1)))
            fields = {"phase": 0, "validation_loss": None, "attempt": 1, "size_bytes": 1}
            replaced += reporter.add_checkpoint(StoredCheckpoint(step=step, **fields))
            assert not reporter.settle()
        assert [each.step for each in replaced] == [2, 3]
        stop.set()
        with pytest.raises(AbandonedError):
            reporter.end(None)
    stop.clear()
    reporter.end(None)
    assert [each.step for each in store.outputs.history(claim.job_id).items] == [1, 2, 3, 4]
    assert [each.step for each in store.outputs.checkpoints(claim.job_id)] == [4]


def test_a_cell_that_is_not_finite_is_stored_as_null(store, start):
    claim = start()
    sent = Rows(first_row=0, block=[(0, float("nan")), (1, 1.0)]).model_dump_json()
    Reporter(store.attempts, claim, threading.Event()).add(MESSAGE.validate_json(sent))
    assert repr(list(store.outputs.table(claim.job_id, 0, 2))) == "[[0, None], [1, 1.0]]"


def test_a_metric_that_is_not_finite_does_not_block_a_result(api, store, start):
    fields = samples.result(metrics={"auroc": float("nan"), "loss": 1}).model_dump()
    claim = start()
    store.attempts.succeed(claim, JobResult.describe(Result(**fields, hyperparameters={}), None))
    result = api.get(f"/v1/jobs/{claim.job_id}/result").json()
    assert result["metrics"] == {"loss": 1}
    assert result["warnings"] == ["The metric auroc was nan and is left out."]
