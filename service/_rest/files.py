"""Routes for a job's files: its artifacts and checkpoints."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, StreamingResponse

from service._records import Artifact, Checkpoint, Page
from service._rest.parameters import App

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_BINARY = "application/octet-stream"
_DOWNLOAD: dict[str, Any] = {
    "response_class": FileResponse,
    "responses": {200: {"content": {_BINARY: {"schema": {"type": "string", "format": "binary"}}}}},
}


@router.get("/{job_id}/artifacts")
def list_artifacts(app: App, job_id: str) -> Page[Artifact]:
    """The files of a job that has succeeded."""
    return Page(items=app.result(job_id).artifacts, next_cursor=None)


@router.get("/{job_id}/artifacts/{name:path}", **_DOWNLOAD)
def download_artifact(app: App, job_id: str, name: str) -> Response:
    return _download(app.artifact(job_id, name), Path(name).name)


@router.get("/{job_id}/checkpoints")
def list_checkpoints(app: App, job_id: str) -> Page[Checkpoint]:
    """The latest checkpoint, and the one with the lowest validation loss."""
    return app.checkpoints(job_id)


@router.get("/{job_id}/checkpoints/{name}", **_DOWNLOAD)
def download_checkpoint(app: App, job_id: str, name: str) -> Response:
    return _download(app.checkpoint(job_id, name), f"{name}.safetensors")


def _download(content: Path | Iterator[bytes], name: str) -> Response:
    if isinstance(content, Path):
        return FileResponse(content, media_type=_BINARY, filename=name)
    headers = {"Content-Disposition": f'attachment; filename="{quote(name)}"'}
    return StreamingResponse(content, media_type=_BINARY, headers=headers)
