import pytest

from testing.deployment import Deployment
from testing.servers import Redis


@pytest.fixture
def embedded(tmp_path):
    """No process is running yet."""
    with Deployment(tmp_path, lease_seconds=3) as deployment:
        yield deployment


@pytest.fixture
def redis():
    with Redis() as server:
        yield server


@pytest.fixture
def distributed(tmp_path, postgres, redis):
    """PostgreSQL and Redis are running, but no server or worker yet."""
    settings = {
        "database_url": postgres.create_database(),
        "broker_url": redis.url,
        "storage_url": (tmp_path / "shared").as_uri(),
    }
    with Deployment(tmp_path, lease_seconds=3, **settings) as deployment:
        yield deployment


@pytest.fixture(params=["embedded", "distributed"])
def stack(request):
    """A running deployment in each mode. `restart_worker` replaces the process that runs jobs."""
    deployment = request.getfixturevalue(request.param)
    if request.param == "embedded":
        deployment.restart_worker = deployment.serve
    else:
        deployment.serve()
        deployment.restart_worker = lambda: deployment.start("worker")
    deployment.worker = deployment.restart_worker()
    return deployment
