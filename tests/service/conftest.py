import pytest
from fastapi.testclient import TestClient

from service._application import Application
from service._rest.app import create_app
from service._settings import Settings
from service._storage import Storage
from service._store.store import open_store
from tests.support import samples


@pytest.fixture
def store(database_url):
    with open_store(Settings(database_url=database_url).database) as opened:
        yield opened


@pytest.fixture
def storage(tmp_path):
    return Storage(tmp_path / "storage")


@pytest.fixture
def api(store, storage):
    app = create_app(Application(store, storage, on_queued=lambda: None), max_upload_bytes=100_000)
    with TestClient(app, base_url="http://127.0.0.1:8000") as client:
        yield client


@pytest.fixture
def start(api, store):
    """Submit a job and claim it, as a worker would."""

    def submit_and_claim():
        assert api.post("/v1/jobs", json=samples.spec()).status_code == 201
        return store.attempts.claim("test", lease_seconds=600)

    return submit_and_claim


@pytest.fixture
def refused():
    """Check that a response is a problem with this status, and return the problem."""

    def check(response, status):
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        problem = response.json()
        assert problem["status"] == status and problem["title"] and problem["detail"]
        return problem

    return check
