"""The device that a job runs on."""

import torch

from bros_core._errors import SpecError
from bros_core._gpus import visible_gpus

_REMEDY = "Install a build of torch that suits the card and its driver. `bros doctor` shows both."


def choose_device(name: str) -> torch.device:
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "cpu" or (name == "auto" and count == 0):
        return torch.device("cpu")
    device = torch.device("cuda" if name == "auto" else name)
    if (device.index or 0) >= count:
        reason = f"'{name}' was asked for, but this machine has {count} GPUs"
        trouble = None if count else gpu_trouble()
        raise SpecError("device", f"{reason} that torch can use: {trouble}" if trouble else reason)
    return device if device.index is not None else torch.device("cuda", torch.cuda.current_device())


def gpu_trouble(device: str | torch.device = "cuda") -> str | None:
    """Why torch cannot compute there. It may list a card for which it has no kernels."""
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} was built without CUDA"
    try:
        float(torch.ones(1, device=device).sum())
    except RuntimeError as error:
        if "out of memory" in str(error):
            raise
        return str(error).partition("\n")[0].rstrip(".")
    return None


def usable_device(name: str) -> tuple[torch.device, list[str]]:
    """With a warning if `auto` was offered a GPU, and must take the CPU all the same."""
    device = choose_device(name)
    if device.type == "cuda":
        trouble = gpu_trouble(device)
    else:
        trouble = gpu_trouble() if name == "auto" and visible_gpus() else None
    if not trouble:
        return device, []
    if name != "auto":
        raise SpecError("device", f"torch cannot use '{name}': {trouble}. {_REMEDY}")
    warning = f"The job runs on the CPU, since torch cannot use its GPU: {trouble}. {_REMEDY}"
    return torch.device("cpu"), [warning]
