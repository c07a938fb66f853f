"""A real server that exists for the length of a `with` block."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bros_client import ClientError
from bros_client.internal import Client

_STOP_SECONDS = 20
_PASSED_ON = ("BROS_DATA_DIR", "BROS_MODEL_DIR", "BROS_ALLOWED_MODELS")


@contextmanager
def temporary_server(
    workers: int = 1, environment: Mapping[str, str] | None = None
) -> Iterator[Client]:
    """Run `bros serve` in a temporary home on a free port, and yield a client of it.

    Of the caller's BROS_* variables only those for data and models are passed on, so no real
    database is touched. `environment` adds variables for the server and its workers.
    """
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name in _PASSED_ON or not name.upper().startswith("BROS_")
    }
    command = [sys.executable, "-P", "-m", "bros_client", "serve", "--port", "0"]
    with tempfile.TemporaryDirectory(prefix="bros-") as home:
        log = Path(home, "server.log")
        with log.open("wb") as errors:
            server = subprocess.Popen(
                [*command, "--workers", str(workers), "--until-stdin-closes"],
                env={
                    **inherited,
                    **(environment or {}),
                    "BROS_HOME": home,
                    "BROS_ACCESS_LOG": "false",
                    "BROS_STOP_SECONDS": "0",
                    # No larger worker will come.
                    "BROS_TOO_LARGE_SECONDS": "0",
                },
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                # Ctrl-C is for the caller, which then stops the server before removing its home.
                start_new_session=True,
            )
        with server:
            assert server.stdout is not None
            try:
                announcement = server.stdout.readline()
                if not announcement:
                    raise ClientError(f"The server did not start:\n{log.read_text()[-2000:]}")
                yield (client := Client(announcement.split()[-1], api_key=""))
                # Not after a signal's exception, which can leave the client's own lock held.
                client.close()
            finally:
                server.terminate()
                try:
                    server.wait(_STOP_SECONDS)
                finally:
                    server.kill()
