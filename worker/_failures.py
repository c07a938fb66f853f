"""Turns whatever ended a training into a failure that says what to do."""

import re
import signal
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from bros_core import BrosError, DataError, DivergenceError, JobSpec, SpecError
from bros_core.internal import SOLVERS, Cell, RankLostError, data_dir, is_disk_full
from service.internal import Failure, storable, weights_dominate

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


def memory_advice(spec: dict[str, Any]) -> str:
    """Only what applies to this spec, starting with what changes the result least."""
    examples = spec.get("micro_batch_size") or spec["batch_size"]
    solver = SOLVERS.get(spec["solver"])
    projects, bilevel = (solver.projects, solver.bilevel) if solver else (False, False)
    lean = " or ".join(name for name, each in SOLVERS.builtin.items() if each.projects)
    kept = spec.get("keep_activations", 0)
    batches_count = True
    with suppress(ValidationError):
        batches_count = not weights_dominate(JobSpec.model_validate(spec))
    ranks = spec.get("devices", 1) if spec.get("device") == "cpu" else 1
    model = spec.get("model", {})
    sizes = ", ".join(f"model.{n} is {model[n]}" for n in ("width", "depth") if model.get(n))
    remedies = {
        f"lower devices (now {ranks}), as each holds the whole model": ranks > 1,
        "set recompute to true": batches_count and not spec["recompute"],
        f"lower micro_batch_size (now at most {examples})": batches_count and examples > 1,
        f"lower keep_activations (now {kept:g})": batches_count and kept > 0,
        "set storage to bf16": spec.get("storage") != "bf16" and not (solver and solver.subtracts),
        f"lower rank_ratio (now {spec['rank_ratio']:g})": projects,
        f"use the solver {lean}": bilevel and not projects,
        "make the model smaller" + (f" ({sizes})" if sizes else ""): True,
    }
    steps = "; ".join(remedy for remedy, applies in remedies.items() if applies)
    cause = "" if batches_count else "The model's weights take most of it, whatever the batch. "
    return (
        f"{cause}In this order, try to: {steps}. `bros estimate --budget` finds settings that fit."
    )
