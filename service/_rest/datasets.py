"""Routes under /v1/datasets."""

from typing import Annotated

from fastapi import APIRouter, Depends, Form, Request, Response, UploadFile
from pydantic import BeforeValidator

from bros_core import SpecError
from bros_core.internal import ReadOptions
from service._parameters import Cursor, Limit, position
from service._records import Dataset, Page
from service._rest.bodies import UploadRoute
from service._rest.parameters import App, IdempotencyKey, created_or_found
from service._uploads import UPLOAD_FILES, Upload

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], route_class=UploadRoute)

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


@router.post("", dependencies=[Depends(_refuse_ignored_parts)], **created_or_found(Dataset))
def upload_dataset(
    app: App,
    response: Response,
    form: Annotated[UploadForm, Form(media_type="multipart/form-data")],
    key: IdempotencyKey = None,
) -> Dataset:
    """Read and store a dataset. Each file's format is recognised from its content."""
    files = {name: upload.file for name in UPLOAD_FILES if (upload := getattr(form, name))}
    options = ReadOptions(**form.model_dump(include=set(ReadOptions.model_fields)))
    dataset, created = app.add_dataset(
        Upload(files, options, form.name or form.train.filename, key)
    )
    response.status_code = 201 if created else 200
    response.headers["Location"] = f"{router.prefix}/{dataset.id}"
    return dataset


@router.get("")
def list_datasets(app: App, cursor: Cursor = None, limit: Limit = 100) -> Page[Dataset]:
    """Uploads, newest first. The first page also has the built-in datasets, at its start."""
    return app.datasets(cursor=position(cursor), limit=limit)


@router.get("/{dataset_id}")
def get_dataset(app: App, dataset_id: str) -> Dataset:
    return app.dataset(dataset_id)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(app: App, dataset_id: str) -> None:
    """Delete an upload, unless a job that has not ended uses it."""
    app.delete_dataset(dataset_id)
