"""The guide's commands, while the service changes between them. The tests play the worker."""

import os
import re
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from service._application import Application
from service._auth import Access
from service._monitoring import Metrics
from service._records import Role, StoredCheckpoint
from service._rest import create_app
from service._settings import Settings
from service._storage import open_storage, paths
from service._store import Database, open_store
from testing import samples
from testing.deployment import BROS
from testing.servers import require
from tests.acceptance.test_docs import blocks

GUIDE = Path(__file__).parents[2] / "docs/operations/backups.md"
KINDS = ["sqlite", "folder", "bucket"]
COMMANDS = [code for _, code in blocks(GUIDE)]
BACK_UP, RESTORE = (dict(zip(KINDS, part, strict=True)) for part in (COMMANDS[:3], COMMANDS[3:]))


def shell(code, environment):
    for program in ("rsync", "sqlite3", "rclone"):
        require(program)
    folders = [Path(BROS).parent, Path(require("pg_dump")).parent, environment["PATH"]]
    environment = environment | {"PATH": os.pathsep.join(map(str, folders))}
    done = subprocess.run(["bash", "-ec", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, code + done.stderr


class Service:
    def __init__(self, stack, settings):
        self.store = stack.enter_context(open_store(settings.database))
        self.storage = open_storage(settings.storage_root, settings.home)
        application = Application(self.store, self.storage, settings)
        app = create_app(application, Access(self.store.keys, loopback=True), Metrics(application))
        self.api = stack.enter_context(TestClient(app, base_url="http://127.0.0.1/v1"))

    def post(self, path, **content):
        return self.api.post(path, **content).raise_for_status().json()

    def upload(self):
        files = {"train": samples.flowers(40)}
        return self.post("datasets", files=files, data={"label_column": "species"})["id"]

    def start(self):
        self.post("jobs", json=samples.spec())
        return self.store.attempts.claim("test", lease_seconds=0)

    def save(self, claim, step):
        stored = StoredCheckpoint(step=step, phase=0, attempt=1, validation_loss=None, size_bytes=6)
        with self.storage.stage() as staged:
            (staged / "file").write_text(f"step {step}")
            self.storage.publish(staged / "file", paths.checkpoint(claim.job_id, stored))
        self.store.attempts.add_checkpoint(claim, stored)
        self.store.garbage.collect(self.storage.remove)

    def finish(self, claim, model):
        with self.storage.stage() as staged:
            (staged / "out").mkdir()
            (staged / "out/model").write_text(model)
            self.storage.publish(staged / "out", paths.artifacts(claim.job_id, claim.attempt))
        artifacts = [{"name": "model", "size_bytes": len(model)}]
        self.store.attempts.succeed(claim, samples.result(artifacts=artifacts))

    def read(self, routes):
        return {path: self.api.get(path).raise_for_status().content for path in routes}


@pytest.fixture(params=KINDS)
def places(request, tmp_path):
    """The kind, and the environments of the old deployment and of the new one."""
    kind = request.param

    def place(name):
        settings = {"home": str(tmp_path / name)}
        if kind != "sqlite":
            settings["database_url"] = request.getfixturevalue("postgres").create_database()
            settings["storage_url"] = str(tmp_path / f"{name} files")
        others = {"BACKUP": str(tmp_path / "back up")}
        if kind == "bucket":
            endpoint = request.getfixturevalue("s3").environment["AWS_ENDPOINT_URL"]
            settings["storage_url"] = f"s3://bucket/{name}"
            # This rclone cannot start with a bundle of authorities, and needs none here.
            others |= {"RCLONE_S3_ENDPOINT": endpoint, "RCLONE_S3_PROVIDER": "Other"}
            others["AWS_CA_BUNDLE"] = ""
        variables = {f"BROS_{key.upper()}": value for key, value in settings.items()}
        return Settings(**settings), os.environ | others | variables

    return kind, place("old"), place("new")


def test_everything_comes_back_as_it_was_when_the_database_was_copied(places):
    kind, (old_settings, old_environment), (new_settings, new_environment) = places
    define, *steps = BACK_UP[kind].splitlines()

    def take_step():
        shell(f"{define}\n{steps.pop(0)}", old_environment)

    with ExitStack() as stack:
        with open_store(old_settings.database) as store:
            secret = store.keys.create("someone", Role.MEMBER)[1]
        old = Service(stack, old_settings)
        old.api.headers["authorization"] = f"Bearer {secret}"
        dataset = old.upload()
        judged = old.post("jobs", json=samples.spec(dataset={"id": dataset}))["id"]
        samples.finish_judging(old.store, ["-1", "[/red]"] * 20, [0.1] * 40)
        old.post(f"jobs/{judged}/decisions", json={"decisions": [{"index": 3, "action": "drop"}]})
        running, ending = old.start(), old.start()
        old.save(running, 1)
        take_step()
        take_step()

        # Only the second pass can get these files.
        old.finish(ending, "a model")
        late = old.upload()
        queued = old.post("jobs", json=samples.spec())["id"]
        routes = ["me", "datasets", f"datasets/{dataset}/decisions", f"jobs/{running.job_id}"]
        routes += [f"jobs/{judged}/{part}" for part in ("result", "hyperparameters", "corrected")]
        routes += [f"jobs/{ending.job_id}/{part}" for part in ("logs", "artifacts/model")]
        routes += [f"jobs/{running.job_id}/checkpoints/latest"]
        before = old.read(routes)
        late_files = sorted(old.storage.names(paths.dataset(late)))
        take_step()

        # Only the first pass has got the checkpoint, and the second gets a model with no row.
        old.save(running, 2)
        assert len(old.storage.names(paths.checkpoints(running.job_id))) == 1
        old.finish(old.store.attempts.claim("test", lease_seconds=600), "too late")
        take_step()
        assert not steps

        shell(RESTORE[kind], new_environment)
        new = Service(stack, new_settings)
        assert new.api.get("jobs").status_code == 401
        new.api.headers["authorization"] = f"Bearer {secret}"
        assert new.read(routes) == before
        assert sorted(new.storage.names(paths.dataset(late))) == late_files != []
        new.finish(new.store.attempts.claim("test", lease_seconds=600), "trained again")
        assert new.api.get(f"jobs/{queued}/artifacts/model").text == "trained again"
        assert new.store.attempts.expire_leases(max_attempts=3) == [running.job_id]
        resumed = new.store.attempts.claim("test", lease_seconds=0)
        assert [each.step for each in resumed.checkpoints] == [1]

        # Had its checkpoint been missed.
        [mend] = re.findall(r"```sql\n(.*?)```", GUIDE.read_text(), re.DOTALL)
        with closing(Database(new_settings.database)) as database, database.write() as connection:
            connection.exec_driver_sql(mend.replace("JOB", running.job_id))
        new.store.attempts.expire_leases(max_attempts=1)
        new.post(f"jobs/{running.job_id}/retry")
        assert new.store.attempts.claim("test", lease_seconds=600).checkpoints == []
        assert new.post("jobs", json=samples.spec())["state"] == "queued"
