"""Tries the database, the storage and the broker that the settings name, for `bros doctor`.

It changes no schema, and what it says holds no password.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from service._settings import Settings, load_settings
from service._storage import open_storage
from service._store import Database, Store, require_current
from service._workers import Broker


def checks() -> Iterator[tuple[str, Callable[[], str]]]:
    settings = load_settings()
    for name, check in (("database", _database), ("storage", _storage), ("broker", _broker)):
        yield name, partial(check, settings)


def _database(settings: Settings) -> str:
    url = settings.database
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").exists():
        return "SQLite, which the server will make at its first start"
    with closing(Database(url)) as database:
        kind = "SQLite" if database.is_sqlite else "PostgreSQL"
        if (schema := require_current(database)) is None:
            return f"{kind}, whose tables the server will bring up to date at its start"
        return f"{kind} with schema {schema}. Live workers: {len(Store(database).workers.alive())}"


def _storage(settings: Settings) -> str:
    open_storage(root := settings.storage_root, settings.home).check()
    return f"{'a folder' if isinstance(root, Path) else 'a bucket'}, which can be written"


def _broker(settings: Settings) -> str:
    if not settings.broker_url:
        return "none is set, so workers poll the database"
    Broker(settings.broker_url).top_up("cpu", 0)
    return "Redis answers"
