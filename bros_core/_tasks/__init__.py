"""The tasks, by the name that a spec gives them. Each builds a problem, trains it and reports."""

from collections.abc import Callable
from typing import Any

from bros_core._recursion.training import Trainer
from bros_core._spec.job import JobSpec
from bros_core._tasks import data_cleaning
from bros_core._tasks.outcome import Outcome

TASKS: dict[str, Callable[[JobSpec, Any, Trainer], Outcome]] = {
    "data_cleaning": data_cleaning.run,
}
