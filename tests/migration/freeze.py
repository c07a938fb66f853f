"""Freeze what this release stores: `python -m tests.migration.freeze COMMIT`.

The jobs run on SQLite, and their rows are copied to PostgreSQL, so both share the answers.
"""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import httpx
from sqlalchemy import func, select

from service._settings import Settings
from service._store.migrate import upgrade
from service._store.schema import metadata
from service._store.store import open_store
from testing import samples
from testing.deployment import Deployment
from testing.servers import Postgres, require


def fill(deployment):
    """An upload, a sweep, and jobs that succeeded, failed, paused and never started.

    Returns the answers, and the table that the paused job would have ended with.
    """
    server = deployment.serve()
    (path := deployment.folder / "train.csv").write_bytes(samples.flowers(12))
    upload = deployment.client.upload(path, path, label_column="species", id_column="name")["id"]
    spec = samples.spec(dataset={"id": upload}, steps=4, eval_every=1)
    diverging = spec | {"stepsizes": {"lower": 1e12}, "clip": None}
    jobs = [deployment.until_ended(deployment.client.submit(each)) for each in (spec, diverging)]
    deployment.client.decide(jobs[0]["id"], [{"index": 1, "action": "drop"}])
    sweep = deployment.client.submit_sweep({"job": spec, "parameters": {"seed": [1]}})["id"]
    deployment.client.follow(lambda: deployment.client.sweep(sweep), None)
    deployment.client.delete_job(deployment.client.trials(sweep)[0]["job_id"])
    longer = spec | {"steps": 3000, "eval_every": 500, "model": {"name": "mlp", "width": 8}}
    twin = deployment.until_ended(deployment.client.submit(longer))
    resumed = list(deployment.client.hyperparameters(twin["id"]))
    deployment.client.delete_job(twin["id"])
    jobs.append(deployment.until_training(deployment.client.submit(longer)))
    deployment.client.pause(jobs[-1]["id"])
    deployment.until(jobs[-1], lambda job: job["state"] == "paused")
    server.terminate()
    server.wait()
    deployment.serve("--workers", 0)
    jobs.append(deployment.client.submit(spec))

    def get(path):
        return httpx.get(deployment.client.url + path, trust_env=False).raise_for_status()

    done = f"/v1/jobs/{jobs[0]['id']}"
    paths = [f"/v1/jobs/{job['id']}{part}" for job in jobs for part in ("", "/metrics", "/logs")]
    paths += [f"/v1/datasets/{upload}", f"{done}/result", f"{done}/metrics?max_points=3"]
    paths += [f"/v1/sweeps/{sweep}", f"/v1/sweeps/{sweep}/trials", f"{done}/suspects"]
    paths += [f"/v1/datasets/{upload}/decisions", "/v1/audit"]
    answers = {path: get(path).json() for path in [*paths, f"{done}/hyperparameters"]}
    for answer in answers.values():
        # These are advice, and not stored.
        answer.pop("waiting_reason", None)
        answer.pop("suggested_spec", None)
    files = f"{done}/artifacts/model.safetensors", f"{done}/corrected"
    return answers | {path: get(path).content.hex() for path in files}, resumed


def dump_postgresql(source):
    with Postgres() as postgres, open_store(Settings(database_url=postgres.url()).database) as copy:
        with source.read() as reading, copy.database.write() as writing:
            for table in metadata.sorted_tables:
                if rows := reading.execute(select(table)).mappings().all():
                    writing.execute(table.insert(), rows)
                if rows and table.primary_key.columns.keys() == ["number"]:
                    sequence = func.pg_get_serial_sequence(table.name, "number")
                    writing.execute(select(func.setval(sequence, func.max(table.c.number))))
        command = [require("pg_dump"), "--inserts", "--no-owner", postgres.url()]
        lines = subprocess.check_output(command, text=True).splitlines()
    return [line for line in lines if line and not line.startswith(("--", "\\"))]


def main():
    with tempfile.TemporaryDirectory() as scratch, Deployment(Path(scratch)) as deployment:
        (answers, resumed), settings = fill(deployment), Settings(home=deployment.home)
        with open_store(settings.database) as store:
            folder = Path(__file__).with_name("frozen") / f"{upgrade(store.database)}-{sys.argv[1]}"
            shutil.copytree(settings.storage_root, folder / "storage")
            (folder / "postgresql.sql").write_text("\n".join(dump_postgresql(store.database)))
        with closing(sqlite3.connect(settings.database.database)) as connection:
            (folder / "sqlite.sql").write_text("\n".join(connection.iterdump()))
        (folder / "answers.json").write_text(json.dumps(answers))
        (folder / "resumed.json").write_text(json.dumps(resumed))
        for path in folder.glob("*.*"):
            path.write_text(re.sub(r"Started on [^,]*,", "Started on node,", path.read_text()))


if __name__ == "__main__":
    main()
