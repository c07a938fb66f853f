"""Datasets, jobs, and what jobs produce."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)
JOB_RULES = {
    "state": "state IN ('queued', 'running', 'paused', 'succeeded', 'failed', 'cancelled')",
    "lease": "(state = 'running') = (lease_expires_at IS NOT NULL)",
    "result": "(state = 'succeeded') = (result IS NOT NULL)",
    "error": "(state = 'failed') = (error IS NOT NULL)",
    "finished": "(state IN ('succeeded', 'failed', 'cancelled')) = (finished_at IS NOT NULL)",
    "attempts": "lost_leases BETWEEN 0 AND attempt",
}


def upgrade() -> None:
    op.create_table(
        "bros_datasets",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_bros_datasets"),
        sa.UniqueConstraint("id", name="uq_bros_datasets_id"),
    )
    op.create_table(
        "bros_jobs",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("idempotency_key", sa.String(255)),
        sa.Column("spec", sa.JSON, nullable=False),
        sa.Column("upload_id", sa.String(64)),
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("lost_leases", sa.Integer, nullable=False),
        sa.Column("lease_expires_at", TIME),
        sa.Column("step", sa.BigInteger, nullable=False),
        sa.Column("total_steps", sa.BigInteger),
        sa.Column("metrics", sa.JSON, nullable=False),
        sa.Column("peak_memory_bytes", sa.BigInteger),
        sa.Column("result", sa.JSON),
        sa.Column("error", sa.Text),
        sa.Column("error_kind", sa.String(32)),
        sa.Column("error_details", sa.JSON),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("queued_at", TIME, nullable=False),
        sa.Column("started_at", TIME),
        sa.Column("finished_at", TIME),
        sa.PrimaryKeyConstraint("number", name="pk_bros_jobs"),
        sa.UniqueConstraint("id", name="uq_bros_jobs_id"),
        sa.UniqueConstraint("idempotency_key", name="uq_bros_jobs_idempotency_key"),
        sa.ForeignKeyConstraint(["upload_id"], ["bros_datasets.id"], name="fk_bros_jobs_upload_id"),
        *(
            sa.CheckConstraint(rule, name=op.f(f"ck_bros_jobs_{name}"))
            for name, rule in JOB_RULES.items()
        ),
    )
    op.create_index("ix_bros_jobs_upload_id", "bros_jobs", ["upload_id"])
    op.create_index("ix_bros_jobs_state_number", "bros_jobs", ["state", "number"])
    op.create_index("ix_bros_jobs_state_finished_at", "bros_jobs", ["state", "finished_at"])
    _create_job_table(
        "bros_evaluations",
        ["job_id", "step"],
        step=sa.BigInteger(),
        metrics=sa.JSON(),
    )
    _create_job_table(
        "bros_hyperparameters",
        ["job_id", "first_row"],
        first_row=sa.BigInteger(),
        block=sa.JSON(),
    )
    _create_job_table(
        "bros_logs",
        ["number"],
        number=SERIAL,
        attempt=sa.Integer(),
        time=TIME,
        level=sa.String(16),
        message=sa.Text(),
    )
    op.create_index("ix_bros_logs_job_id_number", "bros_logs", ["job_id", "number"])


def _create_job_table(table: str, key: list[str], **columns: sa.types.TypeEngine[Any]) -> None:
    op.create_table(
        table,
        sa.Column("job_id", sa.String(64), nullable=False),
        *(sa.Column(name, kind, nullable=False) for name, kind in columns.items()),
        sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"),
        sa.ForeignKeyConstraint(
            ["job_id"], ["bros_jobs.id"], name=f"fk_{table}_job_id", ondelete="CASCADE"
        ),
    )
