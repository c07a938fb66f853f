"""Writes the files that a finished job hands to its user."""

import json
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from bros_core._data import ModelRecord
from bros_core._definitions import MODEL_FORMAT_VERSION, MODEL_METADATA
from bros_core._spec import Job
from bros_core._training.task import Saved
from bros_core._training.tensor_files import write_tensors


def write_artifacts(
    files: Mapping[str, Saved], spec: Job, folder: Path, record: ModelRecord | None = None
) -> None:
    metadata = {"format_version": str(MODEL_FORMAT_VERSION), "spec": spec.model_dump_json()}
    if record:
        metadata["record"] = record.model_dump_json(exclude_none=True)
    for name, content in files.items():
        if isinstance(content, dict):
            write_tensors(content, metadata, folder / f"{name}.safetensors")
        elif Path(name).suffix:
            content(folder / name)
        else:
            with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
                content(Path(scratch))
                Path(scratch, MODEL_METADATA).write_text(json.dumps(metadata))
                with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
                    for path in sorted(Path(scratch).rglob("*")):
                        archive.write(path, path.relative_to(scratch))
