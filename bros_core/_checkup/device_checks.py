"""Each check returns what it found, or raises."""

import platform
import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import partial

import torch

from bros_core._checkup.derivatives import path_error
from bros_core._checkup.sample import sample_data, sample_spec
from bros_core._engine import has_fast_bf16
from bros_core._errors import BrosError
from bros_core._estimate import estimate_memory
from bros_core._running import execute
from bros_core._training import gpu_trouble, usable_device

_DIFFERENCES = {"hvp": "finite_difference"}
# With the relative error that each may have.
_PATHS: dict[str, tuple[dict[str, str], float]] = {
    "exact products": ({}, 2e-3),
    "finite differences": (_DIFFERENCES, 0.03),
    "bf16 storage": ({"storage": "bf16"}, 0.02),
    "bf16 storage, differences": (_DIFFERENCES | {"storage": "bf16"}, 0.03),
    "bf16 precision": ({"precision": "bf16"}, 0.1),
}
_RANKS_APART, _ESTIMATE_OFF = 1e-3, 0.25


def checks(name: str) -> Iterator[tuple[str, Callable[[], str]]]:
    device = usable_device(name)[0]
    yield "torch", _versions
    yield "device", partial(_device, device, wanted=name != "cpu")
    # Before the others, whose leavings would count in a process's peak.
    yield "memory", partial(_memory, device)
    for path, (options, limit) in _PATHS.items():
        yield path, partial(_path, device, options, limit)
    yield "two ranks", partial(_ranks, device)


def _versions() -> str:
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    build = f"for CUDA {torch.version.cuda}" if torch.version.cuda else "without CUDA"
    return f"{torch.__version__} {build}, on {system}"


def _cards() -> str:
    """As the driver lists them, whether or not torch can use them."""
    if not shutil.which("nvidia-smi"):
        return ""
    command = [
        "nvidia-smi",
        "--query-gpu=name,memory.total,driver_version",
        "--format=csv,noheader",
    ]
    listing = subprocess.run(command, capture_output=True, text=True, timeout=30)
    return "; ".join(listing.stdout.strip().splitlines())


def _device(device: torch.device, *, wanted: bool) -> str:
    cards = f" The driver lists (card, memory, version): {found}" if (found := _cards()) else ""
    if device.type == "cuda":
        major, minor = torch.cuda.get_device_capability(device)
        return f"{device}, of compute capability {major}.{minor}.{cards}"
    if cards and wanted:
        raise BrosError(f"torch cannot use the GPU: {gpu_trouble()}.{cards}")
    return f"the CPU, on {torch.get_num_threads()} threads.{cards}"


def _path(device: torch.device, options: dict[str, str], limit: float) -> str:
    error = max(path_error(device, whole=whole, **options) for whole in (False, True))
    found = f"{error:.1e} off float64"
    if not error <= limit:
        raise BrosError(f"{found}, and at most {limit:g} is right")
    native = torch.cuda.is_bf16_supported(False) if device.type == "cuda" else has_fast_bf16()
    return found + ", but emulated and slow here" * ("precision" in options and not native)


def _memory(device: torch.device) -> str:
    sizes = {"width": 1536, "depth": 6} if device.type == "cuda" else {"width": 384, "depth": 4}
    spec = sample_spec({"device": str(device), "model": sizes | {"sequence_length": 64}})
    measured = execute(spec, sample_data(), None, None, None).peak_memory_bytes
    expected = estimate_memory(spec, sample_data()).peak_memory_bytes
    found = f"a job took {measured / 2**20:,.0f} MiB, and its estimate was {expected / 2**20:,.0f}"
    if abs(expected / measured - 1) > _ESTIMATE_OFF:
        raise BrosError(f"{found}, so do not rely on estimates here")
    return found


def _ranks(device: torch.device) -> str:
    on_cards = device.type == "cuda" and torch.cuda.device_count() > device.index + 1
    specs = (
        sample_spec({"device": str(device) if on_cards else "cpu", "devices": n}) for n in (1, 2)
    )
    one, two = (execute(spec, sample_data(), None, None, None).metrics for spec in specs)
    apart = max(abs(two[name] / one[name] - 1) for name in ("validation_loss", "auxiliary_norm"))
    found = f"{apart:.1e} off one rank, on {'two GPUs' if on_cards else 'the CPU'}"
    if not apart <= _RANKS_APART:
        raise BrosError(found)
    return found
