"""The tables. A change here needs a revision in migrations/, which the tests compare with it."""

import sqlalchemy as sa
from sqlalchemy import BigInteger, CheckConstraint, Column, Double, Index, Integer, String, Table

from service._store.database import Timestamp

VERSION_TABLE = "bros_schema_version"

metadata = sa.MetaData(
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
_Json = sa.JSON(none_as_null=True)


def _job_id(*, primary_key: bool) -> Column[str]:
    owner = sa.ForeignKey("bros_jobs.id", ondelete="CASCADE")
    return Column("job_id", String(64), owner, primary_key=primary_key, nullable=False)


def _dataset_id() -> Column[str]:
    owner = sa.ForeignKey("bros_datasets.id", ondelete="CASCADE")
    return Column("dataset_id", String(64), owner, primary_key=True)


def _owner() -> list[Column[str]]:
    return [Column("owner", String(64)), Column("owner_name", sa.Text)]


datasets = Table(
    "bros_datasets",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("summary", _Json, nullable=False),
    Column("created_at", Timestamp, nullable=False),
    Column("name", sa.Text),
    Column("idempotency_key", String(255), index=True, unique=True),
    Column("digest", String(64)),
    *_owner(),
    # The training file's name and options, if the file itself is in the storage.
    Column("original", _Json),
    # Counts the changes to its decisions.
    Column("revision", BigInteger, nullable=False, server_default="0"),
)

# A decision that is undone or replaced stays, for the jobs that were submitted while it stood.
decisions = Table(
    "bros_decisions",
    metadata,
    _dataset_id(),
    # The dataset's revisions from which, and until which, it stands. Until 0 while it does.
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("until", BigInteger, nullable=False),
    Column("position", BigInteger, nullable=False),
    Column("row_id", sa.Text),
    Column("action", String(16), nullable=False),
    Column("given_label", sa.Text, nullable=False),
    Column("label", sa.Text),
    Column("job_id", String(64), nullable=False),
    Column("reviewer", sa.Text),
    Column("decided_at", Timestamp, nullable=False),
    # The reviewer's, since names need not differ.
    Column("owner", String(64)),
    Column("ended_by", sa.Text),
    Column("ended_at", Timestamp),
    Index(None, "dataset_id", "position", "until", unique=True),
)

shares = Table(
    "bros_shares",
    metadata,
    _dataset_id(),
    Column("owner", String(64), primary_key=True, index=True),
    Column("owner_name", sa.Text, nullable=False),
    Column("review", sa.Boolean, nullable=False),
)

# Rows that a reviewer has been given, and that others are not given for a while.
reservations = Table(
    "bros_reservations",
    metadata,
    _dataset_id(),
    Column("position", BigInteger, primary_key=True, autoincrement=False),
    Column("holder", String(255), nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)

jobs = Table(
    "bros_jobs",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("idempotency_key", String(255), unique=True),
    Column("spec", _Json, nullable=False),
    Column("upload_id", String(64), sa.ForeignKey("bros_datasets.id"), index=True),
    Column("state", String(16), nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("lost_leases", Integer, nullable=False),
    Column("lease_expires_at", Timestamp),
    Column("step", BigInteger, nullable=False),
    Column("total_steps", BigInteger),
    Column("metrics", _Json, nullable=False),
    Column("peak_memory_bytes", BigInteger),
    Column("result", _Json),
    Column("error", sa.Text),
    Column("error_kind", String(32)),
    Column("error_details", _Json),
    Column("created_at", Timestamp, nullable=False),
    Column("queued_at", Timestamp, nullable=False),
    Column("started_at", Timestamp),
    Column("finished_at", Timestamp),
    Column("queue", String(8), nullable=False, server_default="any"),
    Column("devices", Integer, nullable=False, server_default="1"),
    Column("priority", Integer, nullable=False, server_default="0"),
    Column("pausing", sa.Boolean, nullable=False, server_default="0"),
    Column("seconds_used", Double, nullable=False, server_default="0"),
    *_owner(),
    # The upload's revision whose decisions it trusts.
    Column("revision", BigInteger),
    # Its footprint. All are null until the server has worked it out.
    Column("needed_source", String(16)),
    *(Column(f"{name}_bytes", BigInteger) for name in ("needed", "cpu", "gpu", "host")),
    Column("memory_advice", sa.Text),
    # The main memory that it holds while it runs, and where.
    Column("held_bytes", BigInteger),
    Column("machine", String(64)),
    Column("pool", String(64)),
    Column("stalled_since", Timestamp),
    Column("phase", String(16)),
    # Copies from its spec, for the filters of the list.
    *(Column(name, sa.Text) for name in ("name", "task", "solver", "dataset_id")),
    *(
        Index(None, name, "number")
        for name in ("name", "task", "solver", "dataset_id", "owner", "owner_name")
    ),
    Index(None, "owner", "started_at"),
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
    Index(None, "state", "needed_source", "cpu_bytes"),
    Index("ix_bros_jobs_turn", "state", sa.text("priority DESC"), "number"),
)

evaluations = Table(
    "bros_evaluations",
    metadata,
    _job_id(primary_key=True),
    Column("step", BigInteger, primary_key=True),
    Column("metrics", _Json, nullable=False),
    # From 0, with no gaps, so that a history is counted and downsampled without reading it.
    Column("position", BigInteger, nullable=False, server_default="0"),
    Index(None, "job_id", "position"),
)

checkpoints = Table(
    "bros_checkpoints",
    metadata,
    _job_id(primary_key=True),
    Column("step", BigInteger, primary_key=True),
    Column("phase", Integer, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("validation_loss", Double),
    Column("size_bytes", BigInteger, nullable=False),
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
    Column("message", sa.Text, nullable=False),
    Index(None, "job_id", "number"),
)

sweeps = Table(
    "bros_sweeps",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("id", String(64), nullable=False, unique=True),
    Column("idempotency_key", String(255), unique=True),
    Column("spec", _Json, nullable=False),
    Column("planned", Integer, nullable=False),
    # Only while it runs.
    Column("upload_id", String(64), sa.ForeignKey("bros_datasets.id")),
    Column("state", String(16), nullable=False, index=True),
    Column("error", sa.Text),
    Column("created_at", Timestamp, nullable=False),
    Column("finished_at", Timestamp),
    *_owner(),
    # The upload's, so that all trials trust the same decisions.
    Column("revision", BigInteger),
    # As `upload_id`, but it stays.
    Column("dataset_id", sa.Text),
)

# A trial keeps what a ranking and a search need, so that its job can be deleted.
trials = Table(
    "bros_trials",
    metadata,
    Column(
        "sweep_id",
        String(64),
        sa.ForeignKey("bros_sweeps.id", ondelete="CASCADE"),
        primary_key=True,
    ),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("parameters", _Json, nullable=False),
    Column("job_id", String(64)),
    Column("state", String(16), nullable=False),
    Column("validation_loss", Double),
    Column("peak_memory_bytes", BigInteger),
    Column("seconds", Double),
    Column("error", sa.Text),
    Column("curve", _Json, nullable=False),
)

# Jobs that have ended: how many are stored, and how many there have ever been. Rows whose state is
# `queued` count requeues, by their cause.
tallies = Table(
    "bros_tallies",
    metadata,
    Column("state", String(16), primary_key=True),
    Column("error_kind", String(32), primary_key=True),
    Column("stored", BigInteger, nullable=False),
    Column("total", BigInteger, nullable=False),
)

garbage = Table("bros_garbage", metadata, Column("path", String(255), primary_key=True))

workers = Table(
    "bros_workers",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("name", sa.Text, nullable=False),
    Column("queues", _Json, nullable=False),
    Column("gpus", Integer, nullable=False),
    Column("slots", Integer, nullable=False),
    Column("busy", Integer, nullable=False),
    Column("free_gpus", Integer, nullable=False),
    Column("expires_at", Timestamp, nullable=False),
    Column("memory_bytes", BigInteger),
    Column("free_memory_bytes", BigInteger),
    Column("gpu_memory_bytes", _Json, nullable=False, server_default="[]"),
    Column("polls", sa.Boolean, nullable=False, server_default="0"),
    Column("fault", sa.Text),
    Column("probing", sa.Boolean, nullable=False, server_default="0"),
    Column("machine", String(64)),
)

servers = Table(
    "bros_servers",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("name", sa.Text, nullable=False),
    Column("broker_up", sa.Boolean),
    Column("probes", _Json, nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)

keys = Table(
    "bros_keys",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("name", sa.Text, nullable=False),
    Column("role", String(16), nullable=False),
    Column("digest", String(64), nullable=False, unique=True),
    Column("created_at", Timestamp, nullable=False),
    Column("revoked_at", Timestamp),
    # Null if it is its own.
    Column("inherits", String(64)),
)

audit = Table(
    "bros_audit",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("time", Timestamp, nullable=False),
    Column("action", String(32), nullable=False),
    Column("target", String(64), nullable=False),
    Column("key_id", String(64)),
    Column("key_name", sa.Text),
    Column("detail", sa.Text, nullable=False),
)
