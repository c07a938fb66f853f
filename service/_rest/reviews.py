"""Routes for decisions, and for the corrected file and its list of changes."""

import json
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import ConfigDict

from bros_core.internal import CONFIDENT, Record
from service._parameters import Confidence, Cursor, Rows
from service._records import Change, Choices, Decision, OnConflict, Page
from service._rest.bodies import App, JsonRoute
from service._rest.files import ALSO_CSV, DOWNLOAD, attachment

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], route_class=JsonRoute)

# Proxies refuse a response whose headers pass 4 KiB.
_MAX_WARNINGS, _MAX_WARNING_BYTES = 20, 3000


class DecideRequest(Record):
    model_config = ConfigDict(extra="forbid")

    decisions: Choices
    on_conflict: OnConflict = "replace"
    """With `refuse`, a decision that differs from someone else's gets 409."""


@router.post("/{job_id}/decisions")
def decide(app: App, job_id: str, body: DecideRequest) -> Page[Decision]:
    """Store decisions on a job's rows, all or none. Each replaces any earlier one on its row."""
    return app.reviews.decide(job_id, body.decisions, body.on_conflict)


@router.get("/{job_id}/changes", response_model=Page[Change], responses=ALSO_CSV)
def list_changes(
    app: App,
    job_id: str,
    format: Literal["csv", "json"] = "csv",
    confidence: Confidence = CONFIDENT,
    cursor: Cursor = None,
    limit: Rows = 10_000,
) -> Page[Change] | Response:
    """What the corrected file changes: all of it as CSV, or a page as JSON."""
    if format == "json":
        return app.reviews.list_changes(job_id, confidence, cursor, limit)
    pieces = app.reviews.changes_csv(job_id, confidence)
    return attachment(pieces, f"{job_id}-changes.csv", "text/csv")


@router.get("/{job_id}/corrected", **DOWNLOAD)
def download_corrected(app: App, job_id: str, confidence: Confidence = CONFIDENT) -> Response:
    """The uploaded training file, with the decisions and the confident suggestions applied.

    Any warnings are a JSON list in the header `BROS-Warnings`.
    """
    name, warnings, size, pieces = app.reviews.corrected(job_id, confidence)
    response = attachment(pieces, name)
    response.headers["Content-Length"] = str(size)
    warnings = warnings[:_MAX_WARNINGS]
    while len(text := json.dumps(warnings)) > _MAX_WARNING_BYTES:
        longest = max(warnings, key=len)
        warnings = [each[: len(each) // 2] + "…" if each is longest else each for each in warnings]
    if warnings:
        response.headers["BROS-Warnings"] = text
    return response
