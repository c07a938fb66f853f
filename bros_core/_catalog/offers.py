"""What the definitions offer to a user: all there is, and the job to start with."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from bros_core._data import DatasetSummary
from bros_core._definitions import Answer, DataKind
from bros_core._errors import DataError
from bros_core._spec import (
    CONTROL,
    MODELS,
    SOLVERS,
    TASKS,
    sourced_model,
    takes_model,
    takes_solver,
)


class Entry(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)

    name: str
    summary: str


class TaskFigures(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, from_attributes=True)

    headline: list[str]
    """Metrics that say how good a job is. The first that has its control counts, or the first."""
    control: dict[str, str]
    """For a headline, the metric that has the same figure without what the job learned."""
    curves: list[str]
    """The endings of the metrics that are drawn over the steps, a chart for each."""
    learned: list[str]
    """The table's columns that hold what it learned."""


class TaskEntry(Entry):
    title: str
    data: DataKind
    models: list[str]
    """The first is the default."""
    solvers: list[str]
    """Likewise."""
    answer: Answer
    figures: TaskFigures
    target_field: str | None
    """The field of the spec that lists the domains to do well on."""


class Catalog(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    tasks: list[TaskEntry]
    models: list[Entry]
    solvers: list[Entry]
    control: str
    sourced_model: str
    """The model that a spec gets when it gives only a `source`."""


def catalog() -> Catalog:
    models, solvers, tasks = list(MODELS), list(SOLVERS), []
    for task in TASKS:
        names = dict.fromkeys([*task.models, *(m.name for m in models if takes_model(task, m))])
        able = [solver.name for solver in solvers if takes_solver(task, solver)]
        able.sort(key=lambda name: name != task.defaults.get("solver"))
        tasks.append(vars(task) | {"models": list(names), "solvers": able})
    found = {"tasks": tasks, "models": models, "solvers": solvers, "control": CONTROL}
    return Catalog.model_validate(found | {"sourced_model": sourced_model()})


def recommended(
    summary: DatasetSummary, model: str | None = None, steps: int | None = None
) -> dict[str, Any]:
    """A spec without its dataset, for when its owner has said nothing else."""
    for task in reversed(TASKS.builtin.values()):
        if (fields := task.suggest(summary, model, steps)) is not None:
            return {"task": task.name, **fields} | ({"steps": steps} if steps else {})
    raise DataError(f"No task takes {summary.kind} data.")
