"""The routes that create something. Repeated with its idempotency key, each finds it instead."""

import asyncio
from typing import Annotated, Any, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Depends, Form, Header, Request, Response, UploadFile
from pydantic import BeforeValidator

from bros_core import JobSpec, SpecError
from bros_core.internal import ReadOptions
from service._datasets import UPLOAD_FILES, Upload
from service._parameters import KEY_PATTERN
from service._records import Dataset, Job, Sweep
from service._rest.bodies import App, JsonRoute, UploadRoute
from service._sweeps import SweepSpec

uploads = APIRouter(prefix="/v1", route_class=UploadRoute)
specs = APIRouter(prefix="/v1", route_class=JsonRoute)

Item = TypeVar("Item", Dataset, Job, Sweep)
Key = Annotated[str | None, Header(alias="Idempotency-Key", pattern=KEY_PATTERN)]
OptionalFile = Annotated[UploadFile | None, BeforeValidator(lambda file: file or None)]


class UploadForm(ReadOptions):
    train: UploadFile
    validation: OptionalFile = None
    test: OptionalFile = None
    tokenizer: OptionalFile = None
    name: str | None = None
    """What to call the dataset. By default, the training file's name."""


async def _refuse_ignored_parts(request: Request) -> None:
    """FastAPI would drop a repeated part, and with it a whole split."""
    form, fields = await request.form(), UploadForm.model_fields
    for name in form:
        if name not in fields:
            raise SpecError(name[:100], f"Unknown field. The fields are {', '.join(fields)}")
        if len(form.getlist(name)) > 1 and not name.endswith("_columns"):
            raise SpecError(name, "Send this field once")
        if name in UPLOAD_FILES and form[name] and isinstance(form[name], str):
            raise SpecError(name, f"Send a file, not text. With curl: -F {name}=@FILE")


def _route(name: str, model: type, rest: str = "") -> dict[str, Any]:
    found = {"model": model, "description": "What already has this key."}
    path = f"/{name}{rest}"
    return {"path": path, "tags": [name], "status_code": 201, "responses": {200: found}}


def _answer(response: Response, name: str, item: Item, created: bool) -> Item:
    response.status_code = 201 if created else 200
    response.headers["Location"] = f"/v1/{name}/{item.id}"
    return item


@uploads.post(**_route("datasets", Dataset), dependencies=[Depends(_refuse_ignored_parts)])
async def upload_dataset(
    app: App,
    request: Request,
    response: Response,
    form: Annotated[UploadForm, Form(media_type="multipart/form-data")],
    key: Key = None,
) -> Dataset:
    """Read and store a dataset. Each file's format is recognised from its content."""
    files = {name: upload.file for name in UPLOAD_FILES if (upload := getattr(form, name))}
    options = ReadOptions(**form.model_dump(include=set(ReadOptions.model_fields)))
    upload = Upload(files, options, form.name or form.train.filename, key, form.train.filename)
    # With the body read, the only message that can still come says that the client has gone.
    leaving = asyncio.ensure_future(request.receive())
    try:
        added = await to_thread.run_sync(app.add_dataset, upload, lambda: not leaving.done())
    finally:
        leaving.cancel()
    return _answer(response, "datasets", *added)


@specs.post(**_route("jobs", Job))
def submit_job(app: App, response: Response, spec: JobSpec, key: Key = None) -> Job:
    """Queue a job. Repeating a request with the same key returns the first job."""
    return _answer(response, "jobs", *app.submit(spec, key))


@specs.post(**_route("jobs", Job, "/{job_id}/rerun"))
def rerun_job(app: App, response: Response, job_id: str, key: Key = None) -> Job:
    """Queue a new job with this one's spec, in which the reviewed rows are trusted."""
    return _answer(response, "jobs", *app.reviews.rerun(job_id, key))


@specs.post(**_route("sweeps", Sweep))
def submit_sweep(app: App, response: Response, spec: SweepSpec, key: Key = None) -> Sweep:
    """Start a sweep. Repeating a request with the same key returns the first sweep."""
    return _answer(response, "sweeps", *app.submit_sweep(spec, key))
