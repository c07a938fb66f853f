"""The training process: `python -m worker._training DESCRIPTOR`.

It reads an assignment on standard input and writes messages to the descriptor. It never
touches the database, and dies when its standard input closes. SIGTERM asks for a checkpoint.
"""

import ctypes
import logging
import math
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pydantic import ValidationError

from bros_core import JobSpec, Progress, SpecError
from bros_core.internal import (
    TASKS,
    CheckpointInfo,
    JobResult,
    defer_full_collections,
    load_dataset,
    storable,
    trusting,
)

if __name__ == "__main__":
    defer_full_collections()

from bros_core.internal.training import Checkpoints, StoppedError, execute
from worker._failures import explain
from worker._messages import (
    CHECKPOINT_WANTED,
    Assignment,
    Ended,
    Logged,
    Message,
    Outcome,
    Progressed,
    Rows,
    Saved,
)

_ROWS_PER_BLOCK = 5000
_PR_SET_PDEATHSIG = 1


class _Channel(logging.Handler):
    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._pipe = os.fdopen(descriptor, "wb")

    def send(self, message: Message) -> None:
        # One write per message keeps those of different threads apart.
        self._pipe.write(message.model_dump_json().encode() + b"\n")
        self._pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Logged(level=record.levelname.lower(), text=storable(self.format(record))))

    def report(self, progress: Progress) -> None:
        finite = {name: value for name, value in progress.metrics.items() if math.isfinite(value)}
        self.send(Progressed(progress=progress.model_copy(update={"metrics": finite})))


class _Outbox(Checkpoints):
    """The supervisor takes each file away, and the store decides which stay."""

    def __init__(self, assignment: Assignment, channel: _Channel) -> None:
        super().__init__(assignment.checkpoints, assignment.checkpoint_seconds)
        self._channel = channel
        self._last: Path | None = None

    def is_due(self) -> bool:
        if self._last and self._last.exists():
            return False
        with suppress(FileNotFoundError):
            (self.folder / CHECKPOINT_WANTED).unlink()
            return True
        return super().is_due()

    def keep(self, info: CheckpointInfo) -> None:
        self._last = self.folder / info.file_name
        self._channel.send(Saved(checkpoint=info))


def main() -> None:
    assignment = Assignment.model_validate_json(sys.stdin.buffer.readline())
    if sys.platform == "linux":
        # If it is stopped when its supervisor dies, it has to be woken to notice.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGCONT, 0, 0, 0)
    threading.Thread(target=_die_with_supervisor, daemon=True).start()
    channel = _Channel(int(sys.argv[1]))
    logging.basicConfig(handlers=[channel], format="%(message)s")
    logging.captureWarnings(True)
    logging.getLogger("bros_core").setLevel(logging.INFO)
    outcome: Outcome
    try:
        outcome = _train(assignment, channel)
    except StoppedError:
        outcome = None
    except Exception as error:
        outcome = explain(error, assignment.spec)
        if outcome.error_kind in ("internal", "out_of_memory"):
            channel.send(Logged(level="error", text=storable(traceback.format_exc())))
    channel.send(Ended(outcome=outcome))


def _die_with_supervisor() -> None:
    # The kernel closes the pipe however the supervisor ends, even by SIGKILL.
    os.read(sys.stdin.fileno(), 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _train(assignment: Assignment, channel: _Channel) -> JobResult:
    try:
        spec = JobSpec.model_validate(assignment.spec)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = f"{problem['msg']}. The worker and the server may be different releases."
        raise SpecError(".".join(map(str, problem["loc"])), reason) from error
    folder = assignment.dataset
    dataset = trusting(load_dataset(folder), assignment.decisions) if folder else None
    checkpoints = _Outbox(assignment, channel)

    def report(progress: Progress) -> None:
        # From here on there is something to lose.
        if not callable(signal.getsignal(signal.SIGTERM)):
            signal.signal(signal.SIGTERM, lambda *_: setattr(checkpoints, "stopping", True))
        channel.report(progress)

    result = execute(
        spec,
        dataset,
        report,
        assignment.artifacts,
        checkpoints,
        assignment.report_to,
        assignment.run_id,
    )
    rows = zip(*result.hyperparameters.values(), strict=True)
    first_row = 0
    while block := list(islice(rows, _ROWS_PER_BLOCK)):
        channel.send(Rows(first_row=first_row, block=block))
        first_row += len(block)
    learned = TASKS[spec.task].figures.summarize(result.hyperparameters)
    return JobResult.describe(result, assignment.artifacts).model_copy(update={"learned": learned})


if __name__ == "__main__":
    main()
