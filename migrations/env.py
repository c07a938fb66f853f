"""Alembic's entry point. `bros` passes a connection; the `alembic` command uses the settings."""

from contextlib import closing

from alembic import context
from sqlalchemy import Connection

# These files are part of the store, and a wheel has them inside it.
from service._settings import load_settings
from service._store import VERSION_TABLE, Database, metadata


def _is_ours(name: str | None, kind: str, _parents: object) -> bool:
    return kind != "table" or (name or "").startswith("bros_")


def _run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=metadata,
        version_table=VERSION_TABLE,
        include_name=_is_ours,
        render_as_batch=True,
        transactional_ddl=True,
    )
    context.run_migrations()


if given := context.config.attributes.get("connection"):
    _run(given)
else:
    with closing(Database(load_settings().database)) as database, database.migrate() as opened:
        _run(opened)
