"""Writes the files that a finished job hands to its user."""

import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from bros_core._spec import Job
from bros_core._training.task import Saved
from bros_core._training.tensor_files import write_tensors

MODEL_FORMAT_VERSION = 1


def write_artifacts(files: Mapping[str, Saved], spec: Job, folder: Path) -> None:
    metadata = {"format_version": str(MODEL_FORMAT_VERSION), "spec": spec.model_dump_json()}
    for name, content in files.items():
        if isinstance(content, dict):
            write_tensors(content, metadata, folder / f"{name}.safetensors")
        elif Path(name).suffix:
            content(folder / name)
        else:
            with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
                content(Path(scratch))
                with zipfile.ZipFile(folder / f"{name}.zip", "w") as archive:
                    for path in sorted(Path(scratch).rglob("*")):
                        archive.write(path, path.relative_to(scratch))
