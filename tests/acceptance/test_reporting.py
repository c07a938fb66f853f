"""Where people look: trackers, a report, and a pipe. The trackers are the real ones, offline."""

import json
import time

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from bros_client import _progress
from bros_core import SpecError, run
from testing import samples


def scalars(folder, name):
    [own] = folder.iterdir()
    return {each.step: each.value for each in EventAccumulator(str(own)).Reload().Scalars(name)}


def test_a_local_run_reaches_each_tracker(embedded):
    folder = embedded.folder
    (folder / "spec.json").write_text(json.dumps(samples.spec(steps=20, eval_every=10)))
    embedded.environment |= {
        "WANDB_MODE": "offline",
        "WANDB_ERROR_REPORTING": "false",
        "MLFLOW_TRACKING_URI": (folder / "mlruns").as_uri(),
        "MLFLOW_ALLOW_FILE_STORE": "true",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "HOME": str(folder),
    }
    flags = [f"--report-to={name}" for name in ("tensorboard", "mlflow", "wandb")]
    finished = embedded.run("run", "spec.json", *flags)
    result = json.loads(finished.stdout)
    assert not result["warnings"]
    loss = result["metrics"]["validation_loss"]
    assert list(found := scalars(folder / "runs", "validation_loss")) == [0, 10, 20]
    assert found[20] == pytest.approx(loss)
    [file] = folder.glob("mlruns/*/*/metrics/result/validation_loss")
    assert float(file.read_text().split()[1]) == loss
    [file] = folder.glob("wandb/offline-*/*.wandb")
    assert (
        b"result/validation_loss" in file.read_bytes() and repr(loss).encode() in file.read_bytes()
    )
    with pytest.raises(SpecError, match="not one of tensorboard"):
        run(samples.spec(), report_to="nowhere")


def test_a_server_reports_where_its_operator_says_and_any_job_has_a_report(embedded):
    folder = embedded.folder
    embedded.environment |= {
        "BROS_REPORT_TO": "tensorboard, mlflow",
        "TENSORBOARD_LOGGING_DIR": str(folder / "board"),
        "MLFLOW_TRACKING_URI": "nothing://ann:secret@nowhere",
        "MLFLOW_DISABLE_TELEMETRY": "true",
    }
    embedded.serve()
    job = embedded.until_ended(embedded.client.submit(samples.spec(name="../<b>")))
    assert scalars(folder / "board", "result/test_accuracy")[60] == pytest.approx(
        job["metrics"]["test_accuracy"]
    )
    [warning] = embedded.client.result(job["id"])["warnings"]
    assert warning.startswith("Not all metrics reached mlflow") and "secret" not in warning

    assert embedded.run("report", job["id"][:8]).returncode == 0
    page = (folder / f"{job['id'][:8]}.html").read_text()
    worst = embedded.client.suspects(job["id"], 1)["items"][0]
    assert "Data cleaning: ../&lt;b&gt;" in page and warning in page
    assert f"test accuracy is {job['metrics']['test_accuracy']:.4g}" in page
    assert page.split("<td>")[1].startswith(f"{worst['index']}<")


def test_a_pipe_gets_plain_lines_even_while_nothing_is_reported(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_LINE_SECONDS", 0.05)
    with _progress.progress_bar("Training") as show:
        time.sleep(0.5)
        for step, phase in ((10, "training"), (20, "training"), (30, "evaluating")):
            show(step, 10_000, phase)
            time.sleep(0.5)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0].startswith("Training, loading: 0:00:0")
    assert lines[-1].startswith("Training, evaluating: 30 of 10,000") and lines[-1].endswith("left")
