import pytest


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BROS_DATA_DIR", str(tmp_path / "data"))
