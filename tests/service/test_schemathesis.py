"""No request that the OpenAPI document suggests, valid or not, gets a 5xx."""

import subprocess
import sys
from pathlib import Path

import pytest

from service._settings import Settings
from service._store.store import open_store
from testing import samples
from testing.deployment import Deployment


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(tmp_path, postgres):
    # The stricter database: it refuses NUL, and integers that are too large.
    url = postgres.create_database()
    with open_store(Settings(database_url=url).database) as store:
        store.jobs.add(samples.filled_spec())
        store.attempts.succeed(claim := store.attempts.claim("test", 600), samples.result())
    # With a job that exists, requests get past the first check.
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\njob_id = "{claim.job_id}"')
    with Deployment(tmp_path, database_url=url) as deployment:
        deployment.serve("--workers", 0)
        options = "--checks not_a_server_error --phases fuzzing --max-examples 20 --seed 1"
        options += " --exclude-operation-id delete_job --suppress-health-check all"
        program = Path(sys.executable).with_name("schemathesis")
        finished = subprocess.run(
            [program, "run", f"{deployment.client.url}/openapi.json", *options.split()],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert finished.returncode == 0, finished.stdout[-5000:] + deployment.log.read_text()
