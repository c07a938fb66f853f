"""Reads an upload in a process of its own, which takes its time and memory away when it ends.

The process gets its order on standard input, and dies when that closes.
"""

import os
import pickle
import selectors
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path

from bros_core import BrosError, DataError
from bros_core.internal import (
    DatasetSummary,
    ReadOptions,
    defer_full_collections,
    label_choices,
    read_files,
    save_dataset,
    summarize,
)

_LOOK_SECONDS = 0.1
_READERS = threading.Semaphore(4)


def read_upload(
    files: dict[str, Path], options: ReadOptions, target: Path, check: Callable[[], None]
) -> DatasetSummary:
    """Save the dataset at `target`. `check` is called all along, and raises to end the reading."""
    while not _READERS.acquire(timeout=_LOOK_SECONDS):
        check()
    try:
        with tempfile.TemporaryDirectory(prefix="bros-") as scratch:
            status, answer = _run(pickle.dumps((files, options, target)), scratch, check)
    finally:
        _READERS.release()
    if status:
        raise DataError(
            f"The process that read the upload died, with status {status}. The server may have "
            "too little memory for this file."
        )
    outcome: DatasetSummary | Exception = pickle.loads(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _run(order: bytes, scratch: str, check: Callable[[], None]) -> tuple[int, bytes]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"TMPDIR": scratch},
        start_new_session=True,
    ) as process:
        try:
            assert process.stdin and process.stdout
            process.stdin.write(order)
            process.stdin.flush()
            ready = selectors.PollSelector()
            ready.register(process.stdout, selectors.EVENT_READ)
            while not ready.select(_LOOK_SECONDS):
                check()
            answer = process.stdout.read()
            check()
            return process.wait(), answer
        finally:
            process.kill()


def _die_with_server() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    files, options, target = pickle.load(sys.stdin.buffer)
    # What a library prints must not get into the answer.
    answer = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_die_with_server, daemon=True).start()
    defer_full_collections()
    outcome: DatasetSummary | Exception
    try:
        outcome = summarize(data := read_files(files, options))
        outcome.label_choices = label_choices(data)
        save_dataset(data, target)
    except (BrosError, OSError) as error:
        outcome = error
    except Exception:
        outcome = RuntimeError(traceback.format_exc())
    with os.fdopen(answer, "wb") as pipe:
        pickle.dump(outcome, pipe)
    # Ending the usual way takes longer than reading a small file.
    os._exit(0)


if __name__ == "__main__":
    main()
