"""A training process, seen from its supervisor."""

import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from worker._messages import MESSAGE, Assignment, Logged, Message

_READ_BYTES = 1 << 16


class TrainingProcess:
    def __init__(self, process: "subprocess.Popen[bytes]", messages: int, output: int) -> None:
        self._process, self.pid = process, process.pid
        self._messages = messages
        self._unfinished = {messages: b"", output: b""}
        # Not epoll, whose descriptor would need closing; not select, which stops at 1024.
        self._selector = selectors.PollSelector()
        for descriptor in self._unfinished:
            self._selector.register(descriptor, selectors.EVENT_READ)
        self.exit_code: int | None = None
        """Set once the process has exited and all that it wrote has been received."""

    def receive(self, timeout: float) -> list[Message]:
        """What arrives within the timeout. Printed output, such as a crash's, becomes log lines."""
        exit_code = self._process.poll()
        ready = self._selector.select(timeout if exit_code is None else 0)
        if not ready:
            self.exit_code = exit_code
        return [message for key, _ in ready for message in self._read(key.fd)]

    def ask_to_stop(self) -> None:
        """It writes a checkpoint after the step in hand. Before its first step, it just dies."""
        self._process.terminate()
        # A stopped process would not see that signal.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGCONT)

    def _read(self, descriptor: int) -> list[Message]:
        data = os.read(descriptor, _READ_BYTES)
        if not data:
            self._selector.unregister(descriptor)
        *lines, rest = (self._unfinished[descriptor] + data).split(b"\n")
        if descriptor == self._messages:
            self._unfinished[descriptor] = rest
            return [MESSAGE.validate_json(line) for line in lines]
        if not data or len(rest) > _READ_BYTES:
            lines, rest = [*lines, rest], b""
        self._unfinished[descriptor] = rest
        return [Logged(level="info", text=line.decode(errors="replace")) for line in lines if line]


@contextmanager
def start_training(
    assignment: Assignment, environment: dict[str, str]
) -> Iterator[TrainingProcess]:
    """Run a job in a new interpreter and process group, which is killed on exit.

    A fresh process has its own peak memory and CUDA context, and is the only one lost when
    memory runs out.
    """
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"):
        with os.fdopen(writing, "wb"):
            process = subprocess.Popen(
                # -P: a worker.py or service/ in the working directory must not replace ours.
                [sys.executable, "-P", "-u", "-m", "worker._training", str(writing)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                pass_fds=[writing],
                env=environment,
                start_new_session=True,
            )
        with process:
            assert process.stdin is not None and process.stdout is not None
            try:
                # If it has died already, its output and exit code say why.
                with suppress(BrokenPipeError):
                    process.stdin.write(assignment.model_dump_json().encode() + b"\n")
                yield TrainingProcess(process, reading, process.stdout.fileno())
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
