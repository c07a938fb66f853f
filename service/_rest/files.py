"""Routes for a job's files: its table, artifacts and checkpoints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse, StreamingResponse

from service._parameters import Cursor, Rows
from service._records import TablePage
from service._rest.bodies import App

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_BINARY = "application/octet-stream"
ALSO_CSV: dict[int | str, Any] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
DOWNLOAD: dict[str, Any] = {
    "response_class": FileResponse,
    "responses": {200: {"content": {_BINARY: {"schema": {"type": "string", "format": "binary"}}}}},
}


@router.get(
    "/{job_id}/hyperparameters",
    response_model=TablePage,
    responses=ALSO_CSV,
)
def get_hyperparameters(
    app: App,
    job_id: str,
    format: Literal["json", "csv"] = "json",
    cursor: Cursor = None,
    limit: Rows = 1000,
    texts: Annotated[bool, Query(description="Add the rows' texts to a CSV of verdicts.")] = False,
) -> TablePage | Response:
    """What the job has learned: a page of the table as JSON, or all of it as CSV."""
    if format == "json":
        return app.get_hyperparameters(job_id, cursor, limit)
    return attachment(app.hyperparameters_csv(job_id, texts), f"{job_id}.csv", "text/csv")


@router.get("/{job_id}/artifacts/{name:path}", **DOWNLOAD)
def download_artifact(app: App, job_id: str, name: str) -> Response:
    return _download(app.artifact(job_id, name), Path(name).name)


@router.get("/{job_id}/checkpoints/{name}", **DOWNLOAD)
def download_checkpoint(app: App, job_id: str, name: str) -> Response:
    return _download(app.checkpoint(job_id, name), f"{name}.safetensors")


def _download(content: Path | Iterator[bytes], name: str) -> Response:
    if isinstance(content, Path):
        return FileResponse(content, media_type=_BINARY, filename=name)
    return attachment(content, name)


def attachment(
    pieces: Iterator[bytes], name: str, media_type: str = _BINARY, **headers: str
) -> Response:
    quoted = quote(name, safe="")
    named = f'filename="{name}"' if quoted == name else f"filename*=utf-8''{quoted}"
    headers["Content-Disposition"] = f"attachment; {named}"
    return StreamingResponse(pieces, media_type=media_type, headers=headers)
