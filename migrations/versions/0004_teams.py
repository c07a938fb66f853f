"""Owners, the audit, reviews, memory and health.

What exists already has no owner and no original file. The server sizes the jobs that are queued.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_owners()
    _add_reviews()
    _add_memory()
    _add_health()


def _add_memory() -> None:
    op.add_column("bros_jobs", sa.Column("needed_source", sa.String(16)))
    for name in ("needed", "cpu", "gpu", "host", "held"):
        op.add_column("bros_jobs", sa.Column(f"{name}_bytes", sa.BigInteger))
    op.add_column("bros_jobs", sa.Column("memory_advice", sa.Text))
    for name in ("machine", "pool"):
        op.add_column("bros_jobs", sa.Column(name, sa.String(64)))
    columns = ["state", "needed_source", "cpu_bytes"]
    op.create_index("ix_bros_jobs_state_needed_source_cpu_bytes", "bros_jobs", columns)
    for name in ("memory_bytes", "free_memory_bytes"):
        op.add_column("bros_workers", sa.Column(name, sa.BigInteger))
    op.add_column(
        "bros_workers", sa.Column("gpu_memory_bytes", sa.JSON, nullable=False, server_default="[]")
    )


def _add_health() -> None:
    op.add_column("bros_jobs", sa.Column("stalled_since", TIME))
    op.add_column("bros_workers", sa.Column("fault", sa.Text))
    for name in ("polls", "probing"):
        op.add_column(
            "bros_workers", sa.Column(name, sa.Boolean, nullable=False, server_default="0")
        )
    op.create_table(
        "bros_servers",
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("broker_up", sa.Boolean),
        sa.Column("probes", sa.JSON, nullable=False),
        sa.Column("expires_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bros_servers"),
    )


def _add_owners() -> None:
    for table in ("bros_datasets", "bros_jobs", "bros_sweeps"):
        op.add_column(table, sa.Column("owner", sa.String(64)))
        op.add_column(table, sa.Column("owner_name", sa.Text))
    op.add_column("bros_keys", sa.Column("inherits", sa.String(64)))
    op.create_table(
        "bros_audit",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("action", sa.String(32), nullable=False),
        sa.Column("target", sa.String(64), nullable=False),
        sa.Column("key_id", sa.String(64)),
        sa.Column("key_name", sa.Text),
        sa.Column("detail", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_bros_audit"),
    )


def _add_reviews() -> None:
    op.add_column("bros_datasets", sa.Column("original", sa.JSON))
    op.add_column(
        "bros_datasets", sa.Column("revision", sa.BigInteger, nullable=False, server_default="0")
    )
    for table in ("bros_jobs", "bros_sweeps"):
        op.add_column(table, sa.Column("revision", sa.BigInteger))
    op.create_table(
        "bros_decisions",
        sa.Column("dataset_id", sa.String(64), nullable=False),
        sa.Column("number", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("until", sa.BigInteger, nullable=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("row_id", sa.Text),
        sa.Column("action", sa.String(16), nullable=False),
        sa.Column("given_label", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("job_id", sa.String(64), nullable=False),
        sa.Column("reviewer", sa.Text),
        sa.Column("decided_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("dataset_id", "number", name="pk_bros_decisions"),
        sa.ForeignKeyConstraint(
            ["dataset_id"],
            ["bros_datasets.id"],
            name="fk_bros_decisions_dataset_id",
            ondelete="CASCADE",
        ),
    )
    op.create_index(
        "ix_bros_decisions_dataset_id_position_until",
        "bros_decisions",
        ["dataset_id", "position", "until"],
        unique=True,
    )
