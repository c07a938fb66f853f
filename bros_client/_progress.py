"""Progress on standard error: a bar on a terminal, and plain lines in a pipe or a log."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Protocol

from rich import progress
from rich.console import Console

from bros_client._output import note

_LINE_SECONDS = 15


class Show(Protocol):
    def __call__(self, step: int, total: int | None, phase: str | None = None, /) -> None:
        """The steps done, their total once that is known, and what is being done."""


@contextmanager
def progress_bar(label: str, *, shown: bool = True) -> Iterator[Show]:
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    console = Console(stderr=True, quiet=not shown)
    in_lines = shown and not (console.is_terminal or console.is_jupyter)
    # A long step must not fall out of the window from which the time left is worked out.
    options = {"redirect_stdout": False, "speed_estimate_period": 600, "disable": in_lines}
    with progress.Progress(*columns, console=console, **options) as bar:  # type: ignore[arg-type]
        task = bar.add_task(f"{label}, loading", total=None)

        def show(step: int, total: int | None, phase: str | None = None) -> None:
            described = label if phase in (None, "training") else f"{label}, {phase}"
            bar.update(task, completed=step, total=total, description=described)

        with _lines(bar.tasks[0], wanted=in_lines):
            yield show


@contextmanager
def _lines(task: progress.Task, *, wanted: bool) -> Iterator[None]:
    """They come from a thread, and so also while the work reports nothing."""
    done, started = threading.Event(), time.monotonic()

    def line() -> None:
        parts = [f"{task.completed:,.0f} of {task.total:,.0f}"] if task.total else []
        parts.append(f"{timedelta(seconds=round(time.monotonic() - started))} so far")
        if left := task.time_remaining:
            parts.append(f"about {timedelta(seconds=round(left))} left")
        note(f"{task.description}: {', '.join(parts)}")

    def repeat() -> None:
        while wanted and not done.wait(_LINE_SECONDS):
            line()

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if wanted:
        line()
