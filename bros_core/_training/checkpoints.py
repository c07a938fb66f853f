"""A job's folder of checkpoints: when to write one, what it holds, and which stay."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError
from safetensors import SafetensorError

from bros_core._checkpoint_files import CheckpointInfo, latest, outdated
from bros_core._data import DatasetSummary
from bros_core._errors import DataError
from bros_core._fields import merged
from bros_core._recursion import StateMismatchError, capture, restore
from bros_core._spec import Job, named_fields
from bros_core._training.tensor_files import TensorReader, write_tensors

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1

# They say where, when and how a job runs, not what it computes.
_MACHINE = {"device", "devices", "name", "priority", "time_limit_seconds"}
_PLACEMENT = _MACHINE | {"hvp", "keep_activations"}
_DOCUMENT = "document"
_NAMES = "[0-9]*-[0-9]*.safetensors"


class StoppedError(Exception):
    """The run was asked to stop, and has written its checkpoint if it could."""


class Checkpoints:
    def __init__(self, folder: Path, seconds: float) -> None:
        self.folder = folder
        self.stopping = False
        """Set it to end the run after the step in hand. A signal handler may."""
        self._seconds, self._written = seconds, time.monotonic()
        self._kept: list[CheckpointInfo] = []
        self._header: dict[str, str] = {}

    def open(self, spec: Job, summary: DatasetSummary, content: str) -> None:
        """Find what an earlier run of this job has left. `content` is the data's digest."""
        self._header = {
            "format_version": str(FORMAT_VERSION),
            "spec": spec.model_dump_json(),
            "data": json.dumps([summary.rows, summary.feature_shape, summary.tokens]),
            "content": content,
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in self.folder.glob(_NAMES):
            with _reading(path) as file:
                self._check(path, file.metadata(), spec)
                self._kept.append(CheckpointInfo.model_validate_json(file.metadata()["checkpoint"]))

    def earlier_spec(self, spec: Job) -> Job | None:
        """As an earlier run had it, before `open` has checked that it is this job's."""
        for path in self.folder.glob(_NAMES):
            with suppress(DataError), _reading(path) as file:
                return spec.model_validate_json(file.metadata()["spec"])
        return None

    def has(self, phase: int, after: int = -1) -> bool:
        """Whether there is one of the phase from `after` this step."""
        return any(each.phase == phase and each.step > after for each in self._kept)

    def load(self, phase: int, state: dict[str, Any], device: torch.device) -> Any:
        """Bring `state` to the phase's latest checkpoint, and return the notes saved with it."""
        with _reading(self.folder / latest(self._kept)[phase].file_name) as file:
            document = json.loads(file.tensor(_DOCUMENT).numpy().tobytes())
            restore(state, document["state"], file.tensor, device)
        return document["notes"]

    def is_due(self) -> bool:
        return time.monotonic() - self._written >= self._seconds

    def save(self, info: CheckpointInfo, state: dict[str, Any], notes: object) -> None:
        """A failure is only logged: the training in memory is worth more than its copy."""
        tensors: dict[str, torch.Tensor] = {}
        # Not in the metadata, which has a size limit that a long history can pass.
        document = json.dumps({"state": capture(state, tensors), "notes": notes})
        tensors[_DOCUMENT] = torch.frombuffer(bytearray(document.encode()), dtype=torch.uint8)
        metadata = self._header | {"checkpoint": info.model_dump_json()}
        try:
            write_tensors(tensors, metadata, self.folder / info.file_name)
        except OSError as error:
            logger.warning("The checkpoint of step %d was not written: %s", info.step, error)
        else:
            self.keep(info)
        self._written = time.monotonic()

    def keep(self, info: CheckpointInfo) -> None:
        self._kept = [*(each for each in self._kept if each.step != info.step), info]
        for old in outdated(self._kept):
            (self.folder / old.file_name).unlink(missing_ok=True)
            self._kept.remove(old)

    def _check(self, path: Path, header: dict[str, str], spec: Job) -> None:
        if int(header["format_version"]) > FORMAT_VERSION:
            raise DataError(f"The checkpoint {path.name} is from a newer release. Upgrade BROS.")
        changed = changed_fields(spec, spec.model_validate_json(header["spec"]))
        # The first releases knew their data only by its size.
        marks = [name for name in ("data", "content") if name in header]
        if changed or any(header[name] != self._header[name] for name in marks):
            raise DataError(
                f"The checkpoint {path.name} belongs to a job that differs in "
                f"{', '.join(changed) or 'its data'}. Use another folder of checkpoints."
            )


def as_it_began(spec: Job, earlier: Job) -> Job:
    """With the earlier run's value for each field that the user has not named.

    So a job resumes though the defaults have changed. If it names other values, it is left for
    `Checkpoints.open` to refuse.
    """
    stored = earlier.model_dump(exclude=_MACHINE)
    try:
        return spec.model_validate(merged(stored, named_fields(spec)))
    except ValidationError:
        return spec


def changed_fields(spec: Job, other: Job) -> list[str]:
    """Of those that decide what a job computes."""
    return [
        name for name, value in spec if name not in _PLACEMENT and getattr(other, name) != value
    ]


@contextmanager
def _reading(path: Path) -> Iterator[TensorReader]:
    try:
        yield TensorReader(path)
    except DataError:
        raise
    except StateMismatchError as error:
        raise DataError(
            f"The checkpoint {path.name} does not fit this job: {error}. Resume it with the model "
            "and the release that wrote it, or start the job anew."
        ) from error
    except (SafetensorError, KeyError, ValueError) as error:
        raise DataError(f"The checkpoint {path.name} is damaged: {error}") from error
