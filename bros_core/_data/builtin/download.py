"""Fetches a published file once, and keeps it only if its checksum is right."""

import hashlib
import logging
import os
import urllib.request
import uuid
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

from bros_core._errors import DataError

logger = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 20
_MOST_BYTES = 256 * 2**20


class Published(NamedTuple):
    url: str
    sha256: str

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


def download(file: Published, folder: Path) -> None:
    """From the publisher, or from `$BROS_DATA_MIRROR/DATASET/FILE`. Raises the bare reason."""
    mirror = os.environ.get("BROS_DATA_MIRROR", "").rstrip("/")
    if mirror == "none":
        raise DataError("BROS_DATA_MIRROR is none")
    url = f"{mirror}/{folder.name}/{file.name}" if mirror else file.url
    logger.info("Downloading %s", file.name)
    # Each process has its own partial file, so that several workers may download at once.
    partial = folder / f".{file.name}.{uuid.uuid4().hex}.partial"
    digest = hashlib.sha256()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (
            urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as reply,
            partial.open("wb") as copy,
        ):
            while (piece := reply.read(2**20)) and copy.tell() < _MOST_BYTES:
                digest.update(piece)
                copy.write(piece)
        if digest.hexdigest() != file.sha256:
            raise OSError(f"{file.name} arrived with the wrong SHA-256")
        partial.replace(folder / file.name)
    except (OSError, HTTPException, ValueError) as error:
        raise DataError(str(error).replace(url, file.name)) from None
    finally:
        if partial.is_file():
            partial.unlink()
