"""The tables. A change here needs a revision in migrations/, which the tests compare with it."""

from sqlalchemy import (
    JSON,
    BigInteger,
    CheckConstraint,
    Column,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    Table,
    Text,
)

from service._store.clock import Timestamp

VERSION_TABLE = "bros_schema_version"

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

# SQLite numbers rows by itself only for a key that is spelt INTEGER.
_Serial = BigInteger().with_variant(Integer(), "sqlite")
# Not jsonb, which reorders keys.
_Json = JSON(none_as_null=True)


def _job_id(*, primary_key: bool) -> Column[str]:
    owner = ForeignKey("bros_jobs.id", ondelete="CASCADE")
    return Column("job_id", String(64), owner, primary_key=primary_key, nullable=False)


datasets = Table(
    "bros_datasets",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("summary", _Json, nullable=False),
    Column("created_at", Timestamp, nullable=False),
)

jobs = Table(
    "bros_jobs",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("idempotency_key", String(255), unique=True),
    Column("spec", _Json, nullable=False),
    Column("upload_id", String(64), ForeignKey("bros_datasets.id"), index=True),
    Column("state", String(16), nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("lost_leases", Integer, nullable=False),
    Column("lease_expires_at", Timestamp),
    Column("step", BigInteger, nullable=False),
    Column("total_steps", BigInteger),
    Column("metrics", _Json, nullable=False),
    Column("peak_memory_bytes", BigInteger),
    Column("result", _Json),
    Column("error", Text),
    Column("error_kind", String(32)),
    Column("error_details", _Json),
    Column("created_at", Timestamp, nullable=False),
    Column("queued_at", Timestamp, nullable=False),
    Column("started_at", Timestamp),
    Column("finished_at", Timestamp),
    CheckConstraint(
        "state IN ('queued', 'running', 'paused', 'succeeded', 'failed', 'cancelled')",
        name="state",
    ),
    CheckConstraint("(state = 'running') = (lease_expires_at IS NOT NULL)", name="lease"),
    CheckConstraint("(state = 'succeeded') = (result IS NOT NULL)", name="result"),
    CheckConstraint("(state = 'failed') = (error IS NOT NULL)", name="error"),
    CheckConstraint(
        "(state IN ('succeeded', 'failed', 'cancelled')) = (finished_at IS NOT NULL)",
        name="finished",
    ),
    CheckConstraint("lost_leases BETWEEN 0 AND attempt", name="attempts"),
    Index(None, "state", "number"),
    Index(None, "state", "finished_at"),
)

evaluations = Table(
    "bros_evaluations",
    metadata,
    _job_id(primary_key=True),
    Column("step", BigInteger, primary_key=True),
    Column("metrics", _Json, nullable=False),
)

# A table can have millions of rows and any columns, so it is kept in blocks of rows.
hyperparameters = Table(
    "bros_hyperparameters",
    metadata,
    _job_id(primary_key=True),
    Column("first_row", BigInteger, primary_key=True),
    Column("block", _Json, nullable=False),
)

logs = Table(
    "bros_logs",
    metadata,
    Column("number", _Serial, primary_key=True),
    _job_id(primary_key=False),
    Column("attempt", Integer, nullable=False),
    Column("time", Timestamp, nullable=False),
    Column("level", String(16), nullable=False),
    Column("message", Text, nullable=False),
    Index(None, "job_id", "number"),
)
