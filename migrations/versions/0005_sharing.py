"""Names and indexed filters for jobs, each worker's machine, and datasets that a team shares."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

COPIED = ("name", "task", "solver", "dataset_id")


def upgrade() -> None:
    _add_filters()
    _add_shares()
    op.create_index("ix_bros_jobs_owner_started_at", "bros_jobs", ["owner", "started_at"])
    op.add_column("bros_jobs", sa.Column("phase", sa.String(16)))
    op.add_column("bros_workers", sa.Column("machine", sa.String(64)))


def _add_filters() -> None:
    for name in COPIED:
        op.add_column("bros_jobs", sa.Column(name, sa.Text))
    jobs = sa.table("bros_jobs", sa.column("spec", sa.JSON), *map(sa.column, COPIED))
    op.execute(
        jobs.update().values(
            task=jobs.c.spec["task"].as_string(),
            solver=jobs.c.spec["solver"].as_string(),
            dataset_id=jobs.c.spec[("dataset", "id")].as_string(),
        )
    )
    for name in (*COPIED, "owner", "owner_name"):
        op.create_index(f"ix_bros_jobs_{name}_number", "bros_jobs", [name, "number"])


def _add_shares() -> None:
    op.add_column("bros_sweeps", sa.Column("dataset_id", sa.Text))
    sweeps = sa.table("bros_sweeps", sa.column("spec", sa.JSON), sa.column("dataset_id"))
    named = sweeps.c.spec[("job", "dataset", "id")].as_string()
    op.execute(sweeps.update().values(dataset_id=named))
    time = sa.DateTime(timezone=True)
    for name, kind in (("owner", sa.String(64)), ("ended_by", sa.Text()), ("ended_at", time)):
        op.add_column("bros_decisions", sa.Column(name, kind))
    _create_for_datasets(
        "bros_shares",
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("owner_name", sa.Text, nullable=False),
        sa.Column("review", sa.Boolean, nullable=False),
    )
    op.create_index("ix_bros_shares_owner", "bros_shares", ["owner"])
    _create_for_datasets(
        "bros_reservations",
        sa.Column("position", sa.BigInteger, nullable=False, autoincrement=False),
        sa.Column("holder", sa.String(255), nullable=False),
        sa.Column("expires_at", time, nullable=False),
    )


def _create_for_datasets(name: str, key: sa.Column[Any], *others: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("dataset_id", sa.String(64), nullable=False),
        key,
        *others,
        sa.PrimaryKeyConstraint("dataset_id", key.name, name=f"pk_{name}"),
        sa.ForeignKeyConstraint(
            ["dataset_id"], ["bros_datasets.id"], name=f"fk_{name}_dataset_id", ondelete="CASCADE"
        ),
    )
