"""What a model's `source` may be. A request can name a model, and never a path."""

import os
import re
from fnmatch import fnmatchcase
from pathlib import Path

from bros_core._definitions import SERVED
from bros_core._errors import SpecError
from bros_core._spec import ModelSpec

_NAME = re.compile(r"\w[\w.-]*(/\w[\w.-]*)?", re.ASCII)


def check_served(spec: ModelSpec) -> None:
    _check_name("source", spec.source or "")
    if spec.base:
        _check_name("base", spec.base)


def _check_name(field: str, source: str) -> None:
    if not _NAME.fullmatch(source) or ".." in source:
        raise SpecError(
            field,
            "A server takes a Hugging Face name such as distilbert/distilgpt2, or the name of a "
            "folder in its BROS_MODEL_DIR, and no path or URL",
        )
    allowed = os.environ.get("BROS_ALLOWED_MODELS", "").replace(",", " ").split()
    if allowed and not any(fnmatchcase(source.lower(), pattern.lower()) for pattern in allowed):
        raise SpecError(
            field,
            f"This server does not allow '{source}'. Use one of {', '.join(allowed)}, or ask its "
            "operator to add it to BROS_ALLOWED_MODELS",
        )


def local_folder(spec: ModelSpec) -> Path | None:
    """None if the model is to come from the hub."""
    source, served = spec.source or "", SERVED in os.environ
    if served:
        check_served(spec)
    operators = os.environ.get("BROS_MODEL_DIR")
    if operators and _NAME.fullmatch(source) and Path(operators, source).expanduser().is_dir():
        return Path(operators, source).expanduser()
    if not served and Path(source).expanduser().is_dir():
        return Path(source).expanduser()
    if not _NAME.fullmatch(source):
        raise SpecError("source", f"'{source}' is neither a folder nor a Hugging Face name")
    return None
