import pytest

from service._errors import ConfigurationError
from service._settings import load_settings
from service._store.database import journal_mode


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("BROS_DATABASE_URL", "mysql://user:secret@localhost/bros"),
        ("BROS_DATABASE_URL", "postgresql://user:secret@localhost:port/bros"),
        ("BROS_DATABASE_URL", "secret"),
        ("BROS_DATABASE_URL", "sqlite://"),
        ("BROS_BROKER_URL", "amqp://user:secret@localhost"),
        ("BROS_BROKER_URL", "redis://user:secret"),
        ("BROS_STORAGE_URL", "s3://user:secret@bucket"),
        ("BROS_LEASE_SECONDS", "nan"),
    ],
)
def test_a_bad_setting_is_named_but_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(ConfigurationError, match=name) as raised:
        load_settings()
    assert "secret" not in str(raised.value)


def test_a_plain_postgresql_url_keeps_its_password(monkeypatch):
    monkeypatch.setenv("BROS_DATABASE_URL", "postgres://user:p%40ss@localhost/bros")
    url = load_settings().database
    assert (url.drivername, url.password) == ("postgresql+psycopg", "p@ss")


def test_storage_is_a_path_or_a_file_url(monkeypatch, tmp_path):
    folder = tmp_path / "my files"
    monkeypatch.setenv("BROS_HOME", str(tmp_path))
    for value, root in [("", tmp_path / "storage"), (folder, folder), (folder.as_uri(), folder)]:
        monkeypatch.setenv("BROS_STORAGE_URL", str(value))
        assert load_settings().storage_root == root


def test_wal_is_used_only_where_it_is_safe():
    assert [journal_mode((3, 51, patch)) for patch in (2, 3)] == ["DELETE", "WAL"]
