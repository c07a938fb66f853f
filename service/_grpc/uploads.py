"""A dataset that arrives as a stream of pieces."""

import math
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack
from typing import IO, Any

from anyio import to_thread
from pydantic import validate_call

from bros_core import DataError, SpecError
from bros_core.internal import ReadOptions
from service._api import BodyTimer
from service._application import Application
from service._datasets import UPLOAD_FILES, Upload
from service._errors import TooLargeError, UnavailableError
from service._grpc.convert import request_fields
from service._parameters import Key
from service._records import Dataset

_NO_OPTIONS = "file", "data", "last"


async def receive_dataset(
    application: Application, pieces: AsyncIterator[Any], seconds_left: Callable[[], float | None]
) -> Dataset:
    files: dict[str, IO[bytes]] = {}
    fields: dict[str, Any] = {}
    limit, received = application.settings.max_upload_bytes, 0
    timer, gone = BodyTimer(application), threading.Event()
    deadline = math.inf if (left := seconds_left()) is None else time.monotonic() + left
    with ExitStack() as stack:
        # gRPC cancels this task when its caller goes.
        stack.callback(gone.set)
        while (piece := await timer.wait(anext(pieces, None))) is not None:
            timer.received(len(piece.data))
            received += len(piece.data)
            if received > limit:
                raise TooLargeError(
                    f"The upload is larger than {limit:,} bytes (BROS_MAX_UPLOAD_BYTES)."
                )
            fields |= {k: v for k, v in request_fields(piece).items() if k not in _NO_OPTIONS}
            if piece.file or piece.data:
                await to_thread.run_sync(_append, files, stack, piece.file, piece.data)
            if piece.last:
                break
        else:
            # To a server, a client that was cancelled can look like one that has finished.
            raise DataError("The upload is cut short: no piece has `last` set.")
        if "train" not in files:
            raise SpecError("train", "Field required")
        for file in files.values():
            file.seek(0)
        upload = Upload(files, *_settings(**fields))

        def is_awaited() -> bool:
            return not gone.is_set() and time.monotonic() < deadline

        return (await to_thread.run_sync(application.add_dataset, upload, is_awaited))[0]


@validate_call
def _settings(
    name: str | None = None, idempotency_key: Key = None, **options: Any
) -> tuple[ReadOptions, str | None, str | None]:
    return ReadOptions.checked(**options), name, idempotency_key


def _append(files: dict[str, IO[bytes]], stack: ExitStack, name: str, data: bytes) -> None:
    if name not in UPLOAD_FILES:
        raise SpecError(
            name[:100] or "file", f"Unknown file. The files are {', '.join(UPLOAD_FILES)}"
        )
    try:
        if name not in files:
            files[name] = stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        while data:
            data = data[files[name].write(data) :]
    except OSError as error:
        raise UnavailableError(f"The upload cannot be written: {error.strerror}") from error
