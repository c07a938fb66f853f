"""Enters the built-in definitions, and completes the spec with their sections."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from bros_core._definitions import Fields
from bros_core._models import BUILTIN_MODELS
from bros_core._solvers import BUILTIN_SOLVERS
from bros_core._spec import MODELS, SOLVERS, TASKS, Job, ModelSpec, Options, Registry
from bros_core._tasks import BUILTIN_TASKS

TASKS.builtin.update({task.name: task for task in BUILTIN_TASKS})
MODELS.builtin.update({model.name: model for model in BUILTIN_MODELS})
SOLVERS.builtin.update({solver.name: solver for solver in BUILTIN_SOLVERS})


def _with_parts(base: type[Options], *registries: Registry[Any]) -> Any:
    fields: dict[str, Any] = {
        name: (part.schema | None, Field(None, description=f"For {' and '.join(owners)}."))
        for registry in registries
        for name, (part, owners) in registry.parts().items()
    }
    return create_model(base.__name__, __base__=base, **fields)


if TYPE_CHECKING:
    SolveOptions = Options

    class _Whole(Job):
        def __getattr__(self, section: str) -> Any: ...

else:
    SolveOptions, _Whole = _with_parts(Options, SOLVERS), _with_parts(Job, SOLVERS, TASKS)


class JobSpec(_Whole):
    """A job. Validation fills in every default, which can depend on the task and the model."""

    model: ModelSpec = ModelSpec(name=BUILTIN_TASKS[0].models[0])


def as_spec(spec: Job | Fields) -> Job:
    return spec if isinstance(spec, Job) else JobSpec.model_validate(dict(spec))
