"""Turns whatever ended a training into a failure that says what to do."""

import re
import signal
from typing import Any

from bros_core import BrosError, DataError, DivergenceError, SpecError
from bros_core.internal import Cell, RankLostError, data_dir, is_disk_full, memory_advice, storable
from service.internal import Failure

# CUDA's allocator, its libraries, and the CPU's allocator.
_NO_MEMORY = re.compile(r"out of memory|_ALLOC_FAILED|can't allocate memory", re.IGNORECASE)


def explain(error: Exception, spec: dict[str, Any]) -> Failure:
    text = str(error)
    details: dict[str, Cell] = {}
    match error:
        case DivergenceError():
            kind, details = "divergence", {"step": error.step, "variable": error.variable}
        case SpecError():
            kind, details = "spec", {"field": error.field}
        case DataError():
            kind, text = "data", text.replace(str(data_dir()), "the worker's BROS_DATA_DIR")
        case OSError() if is_disk_full(error):
            kind, text = "storage", "The storage is full. Make room, then retry the job."
        case RankLostError():
            kind, text = "killed", f"{text} If memory ran out: {memory_advice(spec)}"
        case BrosError():
            kind = "training"
        case _ if isinstance(error, MemoryError) or _NO_MEMORY.search(text):
            kind, text = "out_of_memory", f"The job ran out of memory. {memory_advice(spec)}"
        case _:
            kind = "internal"
            text = f"Training failed with {type(error).__name__}: {text[:1000]} (see the job's log)"
    return Failure(error=storable(text), error_kind=kind, error_details=details)


def explain_exit(code: int, spec: dict[str, Any]) -> Failure:
    if code >= 0:
        error = f"The training process exited with status {code} and no result (see the job's log)."
        return Failure(error=error, error_kind="internal")
    error = f"The training process was killed by signal {-code} ({signal.strsignal(-code)})."
    if code == -signal.SIGKILL:
        error += f" The system does this when memory runs out. {memory_advice(spec)}"
    return Failure(error=error, error_kind="killed", error_details={"signal": -code})


def out_of_time(limit: float) -> Failure:
    error = (
        f"The job reached its time limit of {limit:g} seconds. Retry it to go on from its "
        "checkpoint for as long again."
    )
    return Failure(error=error, error_kind="time_limit", error_details={"seconds": limit})
