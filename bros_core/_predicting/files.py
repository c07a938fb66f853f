"""Opens the folder of a finished job's files, from this release or an earlier one."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from safetensors import SafetensorError, safe_open

from bros_core._catalog import as_spec
from bros_core._data import RECORD_VERSION, DatasetSummary, Form, ModelRecord, is_text, listed
from bros_core._definitions import MODEL_FORMAT_VERSION, MODEL_METADATA, SavedJob
from bros_core._errors import BrosError, SpecError
from bros_core._spec import TASKS

_SUFFIXES = (".safetensors", ".zip")
_USES = {
    "shares": "Its mixture.json has the domains' weights, and its model is a language model.",
    "examples": "Its selected.jsonl has the chosen rows, to tune a language model on.",
    "scores": "Its ranking.csv has the training rows, by what each did for the answers.",
}


def require_classifier(task: str) -> str:
    """The `module:name` of what predicts with the files of this task's jobs."""
    if (definition := TASKS.get(task)) and definition.predictor:
        return definition.predictor
    own = "Its model.safetensors has the weights of a plug-in's model, for that plug-in to load."
    use = _USES.get(definition.answer, own) if definition else own
    raise BrosError(f"A job of {task} ends with no classifier, so it cannot predict. {use}")


def open_job(folder: Path, summary: Mapping[str, Any] | None, stack: ExitStack) -> SavedJob:
    """A zipped model is unpacked until `stack` closes."""
    first = _find(folder, "model")
    with undamaged(first):
        metadata = _metadata(first)
        if not metadata:
            raise BrosError(
                f"{first} does not record how its data was read, since an earlier release or "
                "another program wrote it. Run the job again, or load it with its own library."
            )
        record = json.loads(metadata.get("record", "{}"))
        version = int(metadata["format_version"])
        if version > MODEL_FORMAT_VERSION or record.get("version", 0) > RECORD_VERSION:
            raise BrosError(f"{first} was written by a later release of BROS. Upgrade this one.")
        require_classifier((fields := json.loads(metadata["spec"]))["task"])
        known = ModelRecord.model_validate(record) if record else None
    try:
        spec = as_spec(fields)
    except ValueError as error:
        raise BrosError(f"The job of {first} cannot be rebuilt here: {error}") from None
    if known:
        paths = {stem: _find(folder, stem) for stem in known.files}
    else:
        paths = {path.stem: path for path in folder.glob("*.safetensors")}
    files = {}
    for stem, path in paths.items():
        with undamaged(path):
            if (own := _metadata(path)) == metadata:
                files[stem] = _unpacked(path, stack) if path.suffix == ".zip" else path
            elif known or not own:
                raise BrosError(f"{path} is not from the same job as {first.name}.")
    form = known.form if known else _summarized(first, summary)
    return SavedJob(spec, form, known.versions if known else {}, files)


@contextmanager
def undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except BrosError:
        raise
    except (SafetensorError, zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise BrosError(f"{path} is damaged, or is not a job's model ({cause}).") from error


def _find(folder: Path, stem: str) -> Path:
    if not folder.is_dir():
        raise BrosError(f"{folder} is not a folder. Give the one that holds a job's files.")
    found = [path for suffix in _SUFFIXES if (path := folder / f"{stem}{suffix}").is_file()]
    if found[1:]:
        names = " and ".join(path.name for path in found)
        raise BrosError(f"{folder} has both {names}, which are from two jobs. Remove one.")
    if not found:
        held = listed(sorted(path.name for path in folder.iterdir())) or "nothing"
        chosen = f" {_USES['examples']}" * (folder / "selected.jsonl").exists()
        raise BrosError(
            f"{folder} has no {stem}.safetensors or {stem}.zip, but {held}. It needs all the files "
            f"of a job that ends with a classifier.{chosen}"
        )
    return found[0]


def _metadata(path: Path) -> dict[str, str]:
    """Empty unless it is ours."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            has_ours = MODEL_METADATA in archive.namelist()
            found: dict[str, str] = json.loads(archive.read(MODEL_METADATA)) if has_ours else {}
    else:
        with safe_open(path, "numpy") as file:
            found = file.metadata() or {}
    return found if "spec" in found else {}


def _unpacked(path: Path, stack: ExitStack) -> Path:
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="bros-")))
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    return folder


def _summarized(path: Path, summary: Mapping[str, Any] | None) -> Form:
    start = f"{path.name} is from an earlier release, and does not record how its data was read"
    if summary is None:
        raise BrosError(
            f"{start}. It needs the summary of its dataset, which is fetched if you give the job's "
            "id and the server still has the dataset. Otherwise run the job again."
        )
    try:
        form = Form.summarized(DatasetSummary.model_validate(summary))
    except ValueError:
        raise SpecError("summary", "This is not a dataset's summary") from None
    features = sum(len(column.features) for column in form.columns)
    if form.columns and not is_text(form.columns) and features != prod(form.shape):
        raise BrosError(f"{start}. Its summary has only some of the columns. Run the job again.")
    return form
