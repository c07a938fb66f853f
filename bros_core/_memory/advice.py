"""What to change in the spec of a job that has run out of memory."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from bros_core._catalog import JobSpec
from bros_core._memory.bound import weights_dominate
from bros_core._spec import SOLVERS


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
