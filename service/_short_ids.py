"""The page shows the start of an id, so every route and call takes that as well."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_PARTS = {"job_id": "jobs", "dataset_id": "datasets", "sweep_id": "sweeps"}


def accepts_short_ids(cls: Class) -> Class:
    """The public methods of this class, which has a `_store`, are given whole ids."""
    for name, method in list(vars(cls).items()):
        if inspect.isfunction(method) and not name.startswith("_"):
            setattr(cls, name, _expanding_ids(method))
    return cls


def _expanding_ids(method: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(method)
    if not (names := _PARTS.keys() & signature.parameters):
        return method

    @wraps(method)
    def with_full_ids(self: Any, *arguments: Any, **keywords: Any) -> Any:
        bound = signature.bind(self, *arguments, **keywords)
        for name in names:
            if given := bound.arguments.get(name):
                bound.arguments[name] = getattr(self._store, _PARTS[name]).full_id(given)
        return method(*bound.args, **bound.kwargs)

    return with_full_ids
