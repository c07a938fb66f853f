"""A pool goes in and the chosen rows come out, by one command and over HTTP."""

import csv
import json

import pytest

from bros_client import ClientError
from testing.pretrained import rows, selection_spec, write_rows

BRIEF = selection_spec(steps=2, selection={"warmup_steps": 2, "keep": 5})


@pytest.fixture
def files(embedded, models):
    embedded.environment["BROS_MODEL_DIR"] = str(models)
    pool = write_rows(embedded.folder / "pool.jsonl", [*rows(10, "right"), *rows(10, "sum")])
    # No writer of JSON would give these bytes back.
    pool.write_text(pool.read_text().replace("}\n", ' ,"cost":1.50}\n'))
    return pool, write_rows(embedded.folder / "target.jsonl", rows(12, "right", 1))


def check(pool, table, chosen):
    rows = list(csv.DictReader(table.splitlines()))
    assert list(rows[0])[:4] == ["index", "id", "score", "selected"] and rows[0]["id"] == "right-0"
    best = sorted(range(20), key=lambda row: -float(rows[row]["score"]))[:5]
    assert chosen.splitlines() == [pool.read_text().splitlines()[row] for row in sorted(best)]


def test_by_one_command(embedded, files, models):
    (embedded.folder / "more.json").write_text(json.dumps(BRIEF | {"model": {}}))
    command = "select", files[0], "--target", files[1], "--model", models / "llama"
    done = embedded.run(*command, "--spec", "more.json", "-o", "out.jsonl", "--scores", "s.csv")
    assert done.returncode == 0 and "above a swapped answer" in done.stdout, done.stderr
    check(files[0], *((embedded.folder / name).read_text() for name in ("s.csv", "out.jsonl")))
    assert "would replace" in embedded.run(*command, "-o", files[0]).stderr


def test_over_http(embedded, files, models):
    embedded.serve()
    client = embedded.client
    spec = BRIEF | {"dataset": {"id": client.upload(*files)["id"]}}
    with pytest.raises(ClientError, match=r"model\.source.*no path or URL"):
        client.submit(spec | {"model": {"source": str(models / "gpt2")}})
    job = embedded.until_ended(client.submit(spec))
    assert job["state"] == "succeeded", job["error"]
    paths = "hyperparameters?format=csv", "artifacts/selected.jsonl"
    check(files[0], *(embedded.get(f"/v1/jobs/{job['id']}/{path}").decode() for path in paths))
