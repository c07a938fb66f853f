"""Bringing a database to the schema of this release."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection
from sqlalchemy.exc import ProgrammingError

from service._errors import ConfigurationError
from service._store.database import Database
from service._store.schema import VERSION_TABLE


def upgrade(database: Database) -> str:
    """Apply the missing revisions in one transaction, and return the newest revision."""
    config = _config()
    try:
        with database.migrate() as connection:
            _revision(connection)
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except ProgrammingError as error:
        cause = str(error.orig).partition("\n")[0]
        raise ConfigurationError(f"The database cannot be upgraded: {cause}") from error
    return _known_revisions()[0]


def prepare(database: Database) -> None:
    """Make a database ready for use, or say why it is not."""
    if require_current(database) is None:
        upgrade(database)


def require_current(database: Database) -> str | None:
    """Its schema if that is the newest, or None if it may be upgraded unasked.

    A PostgreSQL database that already has tables may be serving an older release on other
    machines, so its operator chooses when to upgrade it.
    """
    with database.read() as connection:
        revision = _revision(connection)
    newest = _known_revisions()[0]
    if revision not in (newest, None) and not database.is_sqlite:
        raise ConfigurationError(
            f"The database has schema {revision}, and this release needs {newest}. "
            "Run `bros db upgrade`."
        )
    return revision if revision == newest else None


def _revision(connection: Connection) -> str | None:
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    revision = context.get_current_revision()
    known = _known_revisions()
    if revision is not None and revision not in known:
        raise ConfigurationError(
            f"The database has schema {revision}, from a newer release of BROS. This release "
            f"knows schemas up to {known[0]}. Upgrade BROS, or use another database."
        )
    return revision


def _known_revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    # A wheel has the revisions in this package; a checkout has them at its top level.
    here = Path(__file__).parent
    packaged = here / "migrations"
    folder = packaged if packaged.is_dir() else here.parents[1] / "migrations"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config
