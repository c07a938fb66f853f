"""Training state as JSON and tensors, with nothing pickled.

An object takes part through `SAVED`, which maps each stored name to the attribute that holds it.
The stored names are the checkpoint format, and never change. A checkpoint must have exactly these,
except for any in the object's `OPTIONAL`, which a checkpoint or a job may be without.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class StateMismatchError(Exception):
    """Restoring would lose some of what was stored, or leave something at its starting value."""


def capture(value: Any, tensors: dict[str, Tensor]) -> Any:
    """The JSON part. The tensors that it refers to are added to `tensors`, without copying."""
    names: dict[tuple[object, ...], str] = {}

    def visit(value: Any, path: str) -> Any:
        match value:
            case Tensor():
                # Tied weights are stored once.
                name = names.setdefault((value.data_ptr(), value.shape, value.dtype), path)
                tensors[name] = value.detach()
                return {"tensor": name}
            case np.ndarray():
                tensors[path] = torch.from_numpy(value)
                return {"array": path}
            case np.random.Generator():
                return {"generator": value.bit_generator.state}
            case nn.Module():
                return visit(value.state_dict(), path)
            case list() | tuple():
                return [visit(item, f"{path}.{index}") for index, item in enumerate(value)]
            case dict():
                return {
                    "items": [[k, visit(v, f"{path}.{k}".lstrip("."))] for k, v in value.items()]
                }
            case None | int() | float() | str():
                return value
        fields = {key: getattr(value, name) for key, name in getattr(value, "SAVED", {}).items()}
        return {"fields": {name: visit(item, f"{path}.{name}") for name, item in fields.items()}}

    return visit(value, "")


def restore(
    state: dict[str, Any], stored: Any, read: Callable[[str], Tensor], device: torch.device
) -> None:
    """Bring `state` to what `capture` saw. Whatever it already has is updated in place."""

    def visit(current: Any, saved: Any, path: str) -> Any:
        match saved:
            case {"tensor": name} if isinstance(current, Tensor):
                current.detach().copy_(read(name))
            case {"tensor": name}:
                return read(name).to(device, copy=True)
            case {"array": name}:
                return read(name).numpy().copy()
            case {"generator": generator}:
                current.bit_generator.state = generator
            case {"items": items} if isinstance(current, nn.Module):
                fill(current.state_dict(), dict(items), path)
            case {"items": items} if current:
                return fill(current, dict(items), path)
            case {"items": items}:
                # It grows as the run goes on, as an optimizer's moments do.
                return {key: visit(None, item, f"{path}{key}.") for key, item in items}
            case {"fields": fields}:
                names, optional = getattr(current, "SAVED", {}), getattr(current, "OPTIONAL", ())
                _check_keys(names, fields, path, optional)
                for key, item in fields.items():
                    if (own := getattr(current, names[key])) is not None or key not in optional:
                        setattr(current, names[key], visit(own, item, f"{path}{key}."))
            case list():
                pairs = enumerate(zip(current or [None] * len(saved), saved, strict=True))
                return [visit(*pair, f"{path}{index}.") for index, pair in pairs]
            case _:
                return saved
        return current

    def fill(current: dict[Any, Any], saved: dict[Any, Any], path: str) -> dict[Any, Any]:
        _check_keys(current, saved, path)
        return {key: visit(current[key], item, f"{path}{key}.") for key, item in saved.items()}

    fill(state, dict(stored["items"]), "")


def _check_keys(
    wanted: Collection[Any], stored: Collection[Any], path: str, optional: Collection[str] = ()
) -> None:
    for key in stored:
        if key not in wanted:
            raise StateMismatchError(f"it holds {path}{key}, which nothing reads")
    for key in wanted:
        if key not in stored and key not in optional:
            raise StateMismatchError(f"it lacks {path}{key}")
