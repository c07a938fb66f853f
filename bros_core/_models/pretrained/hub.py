"""Fetches a model's settings, tokenizer and safetensors, and never code or pickles."""

import io
import logging
import os
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

from huggingface_hub import errors, snapshot_download
from huggingface_hub.utils import tqdm  # type: ignore[attr-defined]

from bros_core._errors import SpecError, is_disk_full
from bros_core._models.pretrained.sources import local_folder
from bros_core._spec import ModelSpec

logger = logging.getLogger(__name__)

_SETTINGS = ["*.json", "*.txt", "*.model", "*.jinja"]
_WEIGHTS, _ADAPTER_WEIGHTS = "model*.safetensors", "adapter_model.safetensors"
ADAPTER_CONFIG = "adapter_config.json"
_REPORT_SECONDS = 5


class _Logged(tqdm):
    """A job's log stands in for a terminal."""

    _reported = 0.0

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        quiet = {"disable": False, "file": io.StringIO()}
        super().__init__(*args, **kwargs | quiet)  # type: ignore[no-untyped-call]

    def display(self, *args: Any, **kwargs: Any) -> None:
        if self.unit == "B" and self.n and time.monotonic() - _Logged._reported > _REPORT_SECONDS:
            _Logged._reported = time.monotonic()
            logger.info("Downloaded %.0f of %.0f MB.", self.n / 1e6, (self.total or 0) / 1e6)


def pin(spec: ModelSpec) -> str | None:
    """Fetch the model, and return its commit. A folder has none."""
    folder = fetch(spec, weights=True)
    return None if local_folder(spec) else folder.name


def fetch(spec: ModelSpec, *, weights: bool) -> Path:
    folder = local_folder(spec) or _download(spec.source, spec.revision, weights)
    adapter = is_adapter(folder)
    if not adapter and not (folder / "config.json").is_file():
        raise SpecError(
            "source", f"'{spec.source}' has no config.json. Save it with save_pretrained"
        )
    if weights and not any(folder.glob(wanted := _ADAPTER_WEIGHTS if adapter else _WEIGHTS)):
        raise SpecError(
            "source",
            f"'{spec.source}' has no {wanted.replace('*', '')}, and other formats can run code "
            "when they are loaded. Convert it with save_pretrained, and name that folder",
        )
    return folder


def weight_files(folder: Path) -> list[Path]:
    return sorted(folder.glob(_WEIGHTS))


def is_adapter(folder: Path) -> bool:
    return (folder / ADAPTER_CONFIG).is_file() and not weight_files(folder)


@cache
def _download(source: str, revision: str | None, weights: bool) -> Path:
    field, name = "source", f"'{source}'"
    try:
        folder = snapshot_download(
            source,
            revision=revision,
            allow_patterns=[*_SETTINGS, _WEIGHTS, _ADAPTER_WEIGHTS] if weights else _SETTINGS,
            # Any folder but that of an encoder's pooling, 1_Pooling.
            ignore_patterns=["[!1]*/*", "1[!_]*/*", "1_[!P]*/*", "*/*/*"],
            endpoint=os.environ.get("HF_ENDPOINT"),
            tqdm_class=None if sys.stderr.isatty() else _Logged,
        )
    except errors.GatedRepoError:
        reason = (
            f"{name} is gated. Accept its terms on huggingface.co, and set HF_TOKEN where the job "
            "runs"
        )
    except errors.RevisionNotFoundError:
        field, reason = (
            "revision",
            f"{name} has no revision '{revision}'. Leave it out for the newest",
        )
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        reason = (
            f"{name} is not on Hugging Face, nor a folder in BROS_MODEL_DIR. Check its spelling, "
            "or set HF_TOKEN if it is private"
        )
    except Exception as error:  # The hub's client passes on whatever its HTTP library raises.
        if is_disk_full(error):
            raise
        reason = (
            f"{name} is not cached, and Hugging Face cannot be reached "
            f"({type(error.__cause__ or error).__name__}). Check the network, or put a copy in "
            "BROS_MODEL_DIR"
        )
    else:
        return Path(folder)
    raise SpecError(field, reason)
