"""Owners, the audit, and reviews. What exists already has no owner and no original file."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_owners()
    _add_reviews()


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
