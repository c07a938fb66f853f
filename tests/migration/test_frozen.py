"""What each release stored opens whole.

A folder in frozen/ has a schema's dump from each database, the storage, and the answers that the
API of that release gave. `python -m tests.migration.freeze COMMIT` adds one.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from testing.deployment import Deployment

pytestmark = pytest.mark.slow

FROZEN = sorted(Path(__file__).with_name("frozen").iterdir())


def contains(found, expected):
    """Later releases may add fields."""
    if isinstance(expected, dict):
        return all(key in found and contains(found[key], item) for key, item in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(contains, found, expected))
    return found == expected


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda path: path.name)
def test_a_frozen_deployment_serves_what_it_did_and_runs_its_queue(frozen, database_url, tmp_path):
    kind = database_url.partition(":")[0]
    dump = (frozen / f"{kind}.sql").read_text()
    if kind == "sqlite":
        with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"))) as connection:
            connection.executescript(dump)
    else:
        with psycopg.connect(database_url) as connection:
            connection.execute(dump)
    storage = shutil.copytree(frozen / "storage", tmp_path / "storage")
    with Deployment(tmp_path, database_url=database_url, storage_url=storage) as deployment:
        assert deployment.run("db", "upgrade").returncode == 0
        deployment.serve("--workers", 0)
        for path, expected in json.loads((frozen / "answers.json").read_text()).items():
            answer = deployment.get(path)
            found = answer.hex() if isinstance(expected, str) else json.loads(answer)
            assert contains(found, expected), (path, found, expected)
        scrape = deployment.get("/metrics").decode()
        assert 'bros_jobs{state="succeeded"} 1.0' in scrape
        assert 'bros_jobs{state="failed"} 1.0' in scrape
        assert 'bros_queued_jobs{queue="cpu"} 1.0' in scrape
        [done] = deployment.client.jobs("succeeded")
        assert all(job["owner"] is None for job in deployment.client.jobs())
        row = deployment.client.review(done["id"], 1)["items"][0]["index"]
        deployment.client.decide(done["id"], [{"index": row, "action": "drop"}])
        changes = {c["index"]: c["new_label"] for c in deployment.client.changes(done["id"], 1)}
        assert changes[row] is None
        [queued] = deployment.client.jobs("queued")
        deployment.start("worker")
        assert deployment.until_ended(queued)["state"] == "succeeded"
        if (resumed := frozen / "resumed.json").exists():
            [paused] = deployment.client.jobs("paused")
            step = deployment.checkpoints(paused)[0]["step"]
            deployment.client.resume(paused["id"])
            deployment.until_ended(paused)
            log = [line["message"] for line in deployment.client.logs(paused["id"])]
            assert f"Resumed from the checkpoint of step {step}." in log
            rows = deployment.client.hyperparameters(paused["id"])
            # Another kind of CPU rounds differently.
            for found, expected in zip(rows, json.loads(resumed.read_text()), strict=True):
                assert found == pytest.approx(expected, abs=5e-3)
