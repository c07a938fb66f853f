"""Connections and transactions, with the differences between SQLite and PostgreSQL hidden."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Table, create_engine, event, exc, func, select
from sqlalchemy.dialects import postgresql, sqlite

from service._errors import ConfigurationError, StorageFullError, UnavailableError
from service._store.database.disk_reserve import DiskReserve

Value = TypeVar("Value")

_BUSY_SECONDS = 30
_CONNECT_SECONDS = 5
_IDLE_SECONDS = 15
_MIGRATION_LOCK = int.from_bytes(b"bros")
# The second is how a full disk shows while the write-ahead log is opened.
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE")


class Database:
    def __init__(self, url: URL) -> None:
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._reserve = DiskReserve(Path(url.database or "")) if self.is_sqlite else None
        if self.is_sqlite:
            _make_parent(Path(url.database or ""))
            # The driver would open transactions by itself, and never as IMMEDIATE.
            arguments: dict[str, Any] = {"timeout": _BUSY_SECONDS, "isolation_level": None}
        else:
            # Without the second, a query to a machine that has gone waits a quarter of an hour.
            timeouts = {"connect_timeout": _CONNECT_SECONDS, "tcp_user_timeout": 30_000}
            arguments = {name: url.query.get(name, value) for name, value in timeouts.items()}
        self._engine = create_engine(
            url,
            connect_args=arguments,
            pool_pre_ping=not self.is_sqlite,
            json_serializer=partial(json.dumps, allow_nan=False, separators=(",", ":")),
        )
        configure = _configure_sqlite if self.is_sqlite else _configure_postgresql
        event.listen(self._engine, "connect", configure)

    def close(self) -> None:
        self._engine.dispose()

    def keep_reserve(self) -> None:
        if self._reserve:
            self._reserve.fill()

    def with_reserve(self, work: Callable[[], Value]) -> Value:
        """Do work that makes room, even on a full disk. It may be tried several times."""
        return self._reserve.run(work) if self._reserve else work()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement sees what was committed before it."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise UnavailableError("The database is unavailable: no connection is free") from error
        except exc.DBAPIError as error:
            if not _is_outage(error):
                raise
            cause = str(error.orig).partition("\n")[0]
            is_full = getattr(error.orig, "sqlite_errorname", None) in _NO_ROOM
            failure = StorageFullError if is_full else UnavailableError
            raise failure(f"The database is unavailable: {cause}") from error

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction, committed on exit. Keep it short: SQLite has one writer at a time."""
        with self.read() as connection, connection.begin():
            if self.is_sqlite:
                # A transaction that starts as a reader cannot wait for the write lock.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            if self._reserve and self._reserve.is_in_use:
                # Some builds wipe deleted pages, and so copy a whole table to the journal.
                connection.exec_driver_sql("PRAGMA secure_delete = FAST")
                connection.detach()
            yield connection

    @contextmanager
    def migrate(self) -> Iterator[Connection]:
        """A transaction that excludes every other migration."""
        with self.read() as connection:
            try:
                with connection.begin():
                    if self.is_sqlite:
                        # Altering a table drops and recreates it, which must not cascade.
                        connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
                        connection.exec_driver_sql("BEGIN IMMEDIATE")
                    else:
                        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                    yield connection
            finally:
                connection.invalidate()


def upsert(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that can take ON CONFLICT."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def journal_mode(sqlite_version: tuple[int, ...]) -> str:
    """Before 3.51.3, a race between writers on resetting the WAL can corrupt the database."""
    return "WAL" if sqlite_version >= (3, 51, 3) else "DELETE"


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute(f"PRAGMA journal_mode = {journal_mode(sqlite3.sqlite_version_info)}")
    connection.execute("PRAGMA foreign_keys = ON")


def _configure_postgresql(connection: Any, _record: object) -> None:
    # A worker that is frozen inside a transaction would hold its job's row for ever.
    connection.execute(f"SET idle_in_transaction_session_timeout = '{_IDLE_SECONDS}s'")
    connection.commit()


def _is_outage(error: exc.DBAPIError) -> bool:
    # SQLite reports a damaged or foreign file with the bare base class.
    return (
        isinstance(error, exc.OperationalError | exc.InterfaceError)
        or type(error) is exc.DatabaseError
        or error.connection_invalidated
    )


def _make_parent(file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigurationError(f"Cannot create the database's folder: {error}") from error
