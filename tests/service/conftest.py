import pytest
from fastapi.testclient import TestClient

from service._application import Application
from service._auth import Access
from service._monitoring import Metrics
from service._rest.app import create_app
from service._settings import Settings


@pytest.fixture
def api(store, storage):
    application = Application(store, storage, Settings(max_upload_bytes=100_000))
    app = create_app(application, Access(store.keys, loopback=True), Metrics(application))
    with TestClient(app, base_url="http://127.0.0.1:8000") as client:
        yield client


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
