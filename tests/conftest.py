import os

import pytest

from tests.support.servers import Postgres

# Tests run side by side, and must never reach a database or a server of the person running them.
os.environ["OMP_NUM_THREADS"] = "1"
for _name in [name for name in os.environ if name.startswith("BROS_") and name != "BROS_DATA_DIR"]:
    del os.environ[_name]
os.environ["BROS_DATA_MIRROR"] = "none"
os.environ["HF_HUB_OFFLINE"] = "1"


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database, as an operator would name it."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/bros.sqlite3"
    return request.getfixturevalue("postgres").create_database()
