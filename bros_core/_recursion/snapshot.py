"""Training state as JSON and tensors, with nothing pickled.

An object takes part by listing attributes in `SAVED`. Their names, less any leading underscore,
are the checkpoint format: renaming one needs a new format version.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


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
        fields = {name.lstrip("_"): getattr(value, name) for name in getattr(value, "SAVED", ())}
        return {"fields": {name: visit(item, f"{path}.{name}") for name, item in fields.items()}}

    return visit(value, "")


def restore(current: Any, saved: Any, read: Callable[[str], Tensor], device: torch.device) -> Any:
    """What `capture` saw. Whatever `current` already has is updated in place."""

    def visit(current: Any, saved: Any) -> Any:
        match saved:
            case {"tensor": name} if isinstance(current, Tensor):
                current.detach().copy_(read(name))
            case {"tensor": name}:
                return read(name).to(device, copy=True)
            case {"array": name}:
                return read(name).numpy().copy()
            case {"generator": state}:
                current.bit_generator.state = state
            case {"items": _} if isinstance(current, nn.Module):
                visit(current.state_dict(), saved)
            case {"items": items}:
                return {key: visit((current or {}).get(key), item) for key, item in items}
            case {"fields": fields}:
                for name in getattr(current, "SAVED", ()):
                    # A field that an earlier release did not have keeps its starting value.
                    if (key := name.lstrip("_")) in fields:
                        setattr(current, name, visit(getattr(current, name), fields[key]))
            case list():
                pairs = zip(current or [None] * len(saved), saved, strict=True)
                return [visit(*pair) for pair in pairs]
            case _:
                return saved
        return current

    return visit(current, saved)
