"""Routes for a job's files: its table, artifacts and checkpoints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, StreamingResponse

from service._parameters import Cursor, Rows
from service._records import TablePage
from service._rest.bodies import App

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_BINARY = "application/octet-stream"
_DOWNLOAD: dict[str, Any] = {
    "response_class": FileResponse,
    "responses": {200: {"content": {_BINARY: {"schema": {"type": "string", "format": "binary"}}}}},
}


@router.get(
    "/{job_id}/hyperparameters",
    response_model=TablePage,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def get_hyperparameters(
    app: App,
    job_id: str,
    format: Literal["json", "csv"] = "json",
    cursor: Cursor = None,
    limit: Rows = 1000,
) -> TablePage | Response:
    """What the job has learned: a page of the table as JSON, or all of it as CSV."""
    if format == "json":
        return app.get_hyperparameters(job_id, cursor, limit)
    return StreamingResponse(
        app.hyperparameters_csv(job_id),
        media_type="text/csv",
        headers={"Content-Disposition": f'attachment; filename="{job_id}.csv"'},
    )


@router.get("/{job_id}/artifacts/{name:path}", **_DOWNLOAD)
def download_artifact(app: App, job_id: str, name: str) -> Response:
    return _download(app.artifact(job_id, name), Path(name).name)


@router.get("/{job_id}/checkpoints/{name}", **_DOWNLOAD)
def download_checkpoint(app: App, job_id: str, name: str) -> Response:
    return _download(app.checkpoint(job_id, name), f"{name}.safetensors")


def _download(content: Path | Iterator[bytes], name: str) -> Response:
    if isinstance(content, Path):
        return FileResponse(content, media_type=_BINARY, filename=name)
    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
    return StreamingResponse(content, media_type=_BINARY, headers=headers)
