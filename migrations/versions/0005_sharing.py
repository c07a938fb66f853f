"""Names and indexed filters for jobs, and each worker's machine."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

COPIED = ("name", "task", "solver", "dataset_id")


def upgrade() -> None:
    _add_filters()
    op.create_index("ix_bros_jobs_owner_started_at", "bros_jobs", ["owner", "started_at"])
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
