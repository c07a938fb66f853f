"""Queues, priorities, pausing, checkpoints, workers, keys, and reads that do not grow."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _extend_jobs()
    _number_evaluations()
    _tally_ended_jobs()
    op.create_table(
        "bros_checkpoints",
        sa.Column("job_id", sa.String(64), nullable=False),
        sa.Column("step", sa.BigInteger, nullable=False),
        sa.Column("phase", sa.Integer, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("validation_loss", sa.Double),
        sa.Column("size_bytes", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "step", name="pk_bros_checkpoints"),
        sa.ForeignKeyConstraint(
            ["job_id"], ["bros_jobs.id"], name="fk_bros_checkpoints_job_id", ondelete="CASCADE"
        ),
    )
    op.create_table(
        "bros_garbage",
        sa.Column("path", sa.String(255), nullable=False),
        sa.PrimaryKeyConstraint("path", name="pk_bros_garbage"),
    )
    op.create_table(
        "bros_workers",
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("queues", sa.JSON, nullable=False),
        sa.Column("gpus", sa.Integer, nullable=False),
        sa.Column("slots", sa.Integer, nullable=False),
        sa.Column("busy", sa.Integer, nullable=False),
        sa.Column("free_gpus", sa.Integer, nullable=False),
        sa.Column("expires_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bros_workers"),
    )
    op.create_table(
        "bros_keys",
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME),
        sa.PrimaryKeyConstraint("id", name="pk_bros_keys"),
        sa.UniqueConstraint("digest", name="uq_bros_keys_digest"),
    )


def _extend_jobs() -> None:
    added: list[tuple[str, sa.types.TypeEngine[Any], str]] = [
        ("queue", sa.String(8), "any"),
        ("devices", sa.Integer(), "1"),
        ("priority", sa.Integer(), "0"),
        ("pausing", sa.Boolean(), "0"),
        ("seconds_used", sa.Double(), "0"),
    ]
    for name, kind, default in added:
        op.add_column("bros_jobs", sa.Column(name, kind, nullable=False, server_default=default))
    jobs = sa.table("bros_jobs", sa.column("spec", sa.JSON), sa.column("queue"))
    device = jobs.c.spec["device"].as_string()
    op.execute(jobs.update().where(device == "cpu").values(queue="cpu"))
    op.execute(jobs.update().where(device.like("cuda%")).values(queue="gpu"))
    op.create_index("ix_bros_jobs_turn", "bros_jobs", ["state", sa.text("priority DESC"), "number"])


def _number_evaluations() -> None:
    column = sa.Column("position", sa.BigInteger, nullable=False, server_default="0")
    op.add_column("bros_evaluations", column)
    op.execute(
        """UPDATE bros_evaluations SET position = numbered.position
        FROM (
            SELECT job_id, step,
                row_number() OVER (PARTITION BY job_id ORDER BY step) - 1 AS position
            FROM bros_evaluations
        ) AS numbered
        WHERE numbered.job_id = bros_evaluations.job_id AND numbered.step = bros_evaluations.step"""
    )
    op.create_index(
        "ix_bros_evaluations_job_id_position", "bros_evaluations", ["job_id", "position"]
    )


def _tally_ended_jobs() -> None:
    op.create_table(
        "bros_tallies",
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("error_kind", sa.String(32), nullable=False),
        sa.Column("stored", sa.BigInteger, nullable=False),
        sa.Column("total", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("state", "error_kind", name="pk_bros_tallies"),
    )
    op.execute(
        """INSERT INTO bros_tallies (state, error_kind, stored, total)
        SELECT state, coalesce(error_kind, ''), count(*), count(*) FROM bros_jobs
        WHERE finished_at IS NOT NULL GROUP BY state, error_kind"""
    )
