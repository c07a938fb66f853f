import gc
import os
from pathlib import Path

import pytest

from bros_core.internal import defer_full_collections
from service._settings import Settings
from service._storage import FolderStorage
from service._store.store import open_store
from testing import samples
from testing.servers import Postgres

# Tests run side by side, and must never reach a database or a server of the person running them.
os.environ["OMP_NUM_THREADS"] = "1"
for _name in [name for name in os.environ if name.startswith("BROS_") and name != "BROS_DATA_DIR"]:
    del os.environ[_name]
os.environ["BROS_DATA_MIRROR"] = "none"
defer_full_collections()

WITH_SERVERS = [
    Path(__file__).with_name(name) for name in ("acceptance", "contract", "deploy", "web")
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent in WITH_SERVERS or "postgres" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    # Some tests collect garbage at every step, and would go through all of torch each time.
    gc.freeze()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def saved_models(tmp_path_factory):
    from testing.pretrained import save_models

    save_models(folder := tmp_path_factory.mktemp("models"))
    return folder


@pytest.fixture(scope="session")
def tuned_models(saved_models):
    """Adds `whole` and `adapter` to those models. Both were tuned from llama."""
    from testing.tuned import tune

    for name in ("whole", "adapter"):
        tune(saved_models / "llama", saved_models / name, adapter=name == "adapter")


@pytest.fixture
def models(saved_models, monkeypatch):
    """The operator's folder, with tiny models called gpt2, llama, t5, bert and vit."""
    monkeypatch.setenv("BROS_MODEL_DIR", str(saved_models))
    return saved_models


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def database_url(request, tmp_path):
    """An empty database, as an operator would name it."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/bros.sqlite3"
    return request.getfixturevalue("postgres").create_database()


@pytest.fixture
def store(database_url):
    with open_store(Settings(database_url=database_url).database) as opened:
        yield opened


@pytest.fixture
def storage(tmp_path):
    return FolderStorage(tmp_path / "storage")


@pytest.fixture
def start(store):
    """Queue a job and claim it, as a worker would."""

    def queue_and_claim():
        store.jobs.add(samples.filled_spec())
        return store.attempts.claim("test", lease_seconds=600)

    return queue_and_claim
