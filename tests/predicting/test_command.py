"""`bros predict`, on a folder and through a server."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bros_client import ClientError
from bros_client._cli import app
from testing.deployment import Deployment
from tests.support.shops import write_tables

FROZEN = Path(__file__).parent / "frozen"


def bros(*arguments, status=0):
    done = CliRunner().invoke(app, ["predict", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_it_writes_csv_that_stays_text_and_never_over_its_input(tmp_path):
    model = shutil.copytree(FROZEN / "blend-recorded", tmp_path / "model")
    (tmp_path / "rows").mkdir()
    rows = shutil.copy(FROZEN / "test.csv", tmp_path / "rows" / "new.csv")
    done = bros(model, rows, "--probabilities")
    table = list(csv.DictReader(done.stdout.splitlines()))
    assert "'=grocer" in {row["predicted_label"] for row in table}
    assert list(table[0])[:4] == ["index", "id", "label", "predicted_label"] and len(table[0]) == 8
    assert "Accuracy is 83.3% on 12 labelled rows." in done.stderr
    (tmp_path / "link.csv").symlink_to(rows)
    for given, output in [(rows, rows), (rows, tmp_path / "link.csv"), (rows.parent, rows)]:
        assert "replace the data" in bros(model, given, "-o", output, status=2).stderr
    assert "the model" in bros(model, rows, "-o", model / "model.safetensors", status=2).stderr
    assert rows.read_bytes() == (FROZEN / "test.csv").read_bytes()


@pytest.mark.slow
def test_a_servers_job_predicts_with_the_accuracy_that_it_reported(tmp_path):
    paths = write_tables(tmp_path)
    with Deployment(tmp_path) as deployment:
        deployment.serve()
        client, url = deployment.client, ["--url", deployment.client.url]
        dataset = client.upload(*paths, label_column="kind")["id"]
        spec = {"task": "data_cleaning", "dataset": {"id": dataset}, "steps": 8, "refit": {}}
        job = deployment.until_ended(client.submit(spec))["id"]
        metrics = client.result(job)["metrics"]
        found = json.loads(bros(job, paths[2], "--json", *url).stdout)
        assert found["accuracy"] == metrics["refit_test_accuracy"] and len(found["table"]) == 40

        # Only training's decimal mark and order of dates can settle this row.
        (tmp_path / "one.csv").write_text("area;staff;town;opened\n6,250;2;Ulm;02/03/2021\n")
        done = bros(job, tmp_path / "one.csv", "--json", "-o", tmp_path / "out.csv", *url)
        assert json.loads(done.stdout)["warnings"] == []
        assert len((tmp_path / "out.csv").read_text().splitlines()) == 2
        with pytest.raises(ClientError, match="not a folder, so it was taken for a job"):
            bros("mymodel", paths[2], *url)
