"""From a frame to a corrected one, in Python and on the command line, behind a path prefix."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

from bros_client import Client, ClientError, _http
from bros_client._cli import app
from bros_client._waiting import await_job
from tests.support.relay import relayed

WRONG, UNLABELLED = [4, 9], 2


def noisy_frame():
    truth = np.arange(120) % 2
    codes = truth.copy()
    codes[WRONG], codes[UNLABELLED] = 1 - truth[WRONG], -1
    x = np.random.default_rng(0).normal(8 * truth, 1)
    frame = pd.DataFrame({0: x, 1: pd.Categorical.from_codes(codes, [5, 1])})
    return frame.set_axis([f"r{119 - row}" for row in range(120)])


def test_a_frame_is_checked_reviewed_and_corrected(embedded, monkeypatch):
    embedded.serve()
    monkeypatch.chdir(embedded.folder)
    url = embedded.enter_context(relayed(embedded.client.url, prefix="/bros"))[0]
    client, frame = embedded.enter_context(Client(f"{url}/bros/")), noisy_frame()

    def bros(*arguments, typed=None, status=0):
        line = [*map(str, arguments), "--url", f"{url}/bros"]
        done = CliRunner().invoke(app, line, input=typed, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.output if status else done.stdout

    def decided():
        return {each["index"]: each["label"] for each in job.dataset().decisions()}

    checked = client.clean(frame, label_column=1, spec={"steps": 20})
    assert_frame_equal(checked[[0, 1]], frame, check_column_type=False)
    assert set(checked.nlargest(2, "suspicion").index) == set(frame.index[WRONG])
    assert checked["suggested_label"].iloc[WRONG].tolist() == [5, 1]
    assert np.flatnonzero(checked["suspicion"].isna()).tolist() == [UNLABELLED]
    job = client.job(checked)
    assert job.changes()["index"].tolist() == WRONG and job.changes(1)["index"].empty

    rows = json.loads(bros("jobs", "review", job.id, "--limit", 5, "--json"))["items"]
    assert rows == job.review(5)["items"] and not decided()
    typed = "u\nwhat\na\nd\nu\nk\ns\nl\n7\n5\nd\nq\n"
    assert "Reviewed 4 of 119 rows" in bros("jobs", "review", job.id, "--limit", 5, typed=typed)
    labels = [rows[0]["suggested_label"], rows[1]["label"], "skipped", "5", None]
    assert decided() == {rows[at]["index"]: labels[at] for at in (0, 1, 3, 4)}
    assert "Reviewed 4 of" in bros("jobs", "review", job.id, typed="")
    bros("jobs", "decide", job.id, "undo", *decided())
    assert not decided()

    monkeypatch.setattr(_http, "_MOST_DECISIONS", 3)
    many = job.decide_many({"index": row, "action": "keep"} for row in np.arange(20, 31))
    assert sorted(each["index"] for each in many) == list(range(20, 31))
    job.undo(30)
    job.decide(0, "relabel", 1)
    job.decide(9, "keep")
    bros("jobs", "decide", job.id, "drop", 1)
    assert "--label" in bros("jobs", "decide", job.id, "relabel", 1, status=2)
    with pytest.raises(ClientError, match="cat"):
        job.decide(0, "relabel", "cat")
    assert len(decided()) == 13 and "r118" in bros("datasets", "decisions", job.dataset().id)

    expected = frame.copy()
    expected.iloc[[0, 4], 1] = [1, 5]
    expected = expected.drop("r118")
    assert_frame_equal(job.corrected(frame), expected)
    bros("jobs", "corrected", job.id, "-o", "mended.csv")
    saved = pd.read_csv("mended.csv", index_col=0)["1"]
    assert saved.equals(expected[1].astype(float))
    changes = csv.DictReader((embedded.folder / "mended-changes.csv").read_text().splitlines())
    assert [row["index"] for row in changes] == ["0", "1", "4"]
    assert "--force" in bros("jobs", "corrected", job.id, "-o", "mended.csv", status=2)
    with pytest.raises(FileExistsError):
        job.download_corrected("mended.csv", 1)
    job.download_corrected("mended.csv", 1, force=True)
    assert pd.read_csv("mended.csv", index_col=0)["1"]["r115"] == 1

    assert (
        "is a .csv file" in embedded.client.save_corrected(job.id, 1, embedded.folder / "a.xlsx")[0]
    )

    again = job.rerun(idempotency_key="once")
    again.cancel()
    assert json.loads(bros("jobs", "rerun", job.id, "--idempotency-key", "once"))["id"] == again.id
    (embedded.folder / "job.json").write_text(json.dumps(job.dataset().suggested_spec))
    submitted = json.loads(bros("submit", "job.json", "--reviewed"))
    client.job(submitted["id"]).cancel()
    assert (
        submitted["spec"]["dataset"]["reviewed"] and again.status()["spec"]["dataset"]["reviewed"]
    )


def test_lists_name_the_owner_and_deleting_is_audited(embedded, monkeypatch):
    monkeypatch.setenv("BROS_API_KEY", embedded.run("keys", "create", "ops", "--role=admin").stdout)
    embedded.serve("--workers", 0)

    def bros(*arguments):
        return CliRunner().invoke(app, [*arguments, "--url", embedded.client.url]).stdout

    with Client(embedded.client.url) as client:
        dataset = client.upload((np.eye(2), [0, 1]))
        assert (dataset.name, dataset.owner_name, client.me()["name"]) == ("train", "ops", "ops")
        assert bros("datasets", "list").split()[-1] == "ops"
        dataset.delete()
        assert next(client.audit())["target"] == dataset.id
    assert f"{dataset.id} ops" in " ".join(bros("audit", "--limit", "1").split())


def test_a_stall_is_told_once(capsys):
    class Stalling:
        def wait(self, _, update):
            running = {"step": 1, "total_steps": 9, "state": "running", "finished_at": None}
            for fields in [{}, {"stalled_since": None}, *[{"stalled_since": "2026-01-02T03"}] * 2]:
                update(running | fields)

    await_job(Stalling(), "id", "Training")
    assert capsys.readouterr().err.count("no progress since 2026-01-02T03") == 1
