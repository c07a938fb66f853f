"""The estimate as users see it, and the short-lived process that works it out."""

import json
import os
import signal
import subprocess
import sys
from functools import lru_cache
from typing import Any, Literal

from pydantic import BaseModel

from bros_core._catalog import as_spec
from bros_core._data import Dataset, DatasetSummary, builtin_summary, summarize
from bros_core._definitions import Fields
from bros_core._errors import SpecError
from bros_core._estimate.proxy import PaperProxy
from bros_core._spec import TASKS, Job, check_fit, require_builtin

UNKNOWN = "its memory cannot be estimated, as a dry run of its first steps failed"
# Of the processor, so that neither a download nor a busy machine counts.
_MOST_SECONDS, _MOST_SECONDS_FOR_A_BUDGET = 120, 300
_LONGEST_WAIT_SECONDS = 1800


class Parts(BaseModel):
    """Bytes at the peak. On a GPU only the first three count."""

    state: int
    directions: int
    activations: int
    allocator: int = 0
    data: int = 0
    runtime: int = 0

    def total(self) -> int:
        return sum(self.model_dump().values())


class Budget(BaseModel):
    """Each `largest_` setting fits with the rest of the spec as it is, or is null."""

    bytes: int
    fits: bool
    largest_rank_ratio: float | None
    """In hundredths. Null for a solver that does not project."""
    largest_micro_batch_size: int | None
    changes: dict[str, Any] | None = None
    """The mildest changes to the spec that make it fit: empty if it fits, and null if none do."""


class MemoryEstimate(BaseModel):
    """The `peak_memory_bytes` that a job would report, and its time."""

    peak_memory_bytes: int
    peak_memory_source: Literal["cuda_allocator", "process_rss"]
    parts: Parts
    """`state` is x, Y, Z and the optimizers' moments, `directions` the gradients held at once, and
    `activations` the rest. A CPU adds `data`, `runtime`, and what the `allocator` holds back."""
    parameters: int
    micro_batch_size: int
    budget: Budget | None
    """Whether the spec `fits`, the mildest `changes` with which it does, and the
    `largest_rank_ratio`, in hundredths, and `largest_micro_batch_size` that fit with the rest
    unchanged. Each is null if none fits, as is the ratio for a solver that does not project."""
    paper_proxy: PaperProxy | None
    """For a LLaMA-style decoder, such as `gpt`."""
    seconds: float | None = None
    """The job's time on the CPU of the machine that made the estimate, once its data is loaded.
    Null for a GPU, and for a job whose time does not follow from its shapes."""


def estimate_memory(
    spec: Job | Fields, dataset: Dataset | None = None, *, budget_bytes: int | None = None
) -> MemoryEstimate:
    """Estimate a job's peak memory and its time by a dry run.

    Args:
        spec: As in `run`. `device: auto` is taken as a CPU.
        dataset: As in `run`.
        budget_bytes: Also find settings that fit in this.
    """
    spec = as_spec(spec)
    summary = builtin_summary(require_builtin(spec)) if dataset is None else summarize(dataset)
    return estimate_from_summary(spec, summary, budget_bytes, timed=True)


def estimate_from_summary(
    spec: Job, summary: DatasetSummary, budget: int | None, *, timed: bool = False
) -> MemoryEstimate:
    check_fit(spec, summary)
    shown = summary.model_dump(mode="json", exclude={"class_rows", "warnings"})
    limit = _MOST_SECONDS if budget is None else _MOST_SECONDS_FOR_A_BUDGET
    on_one_cpu = spec.devices == 1 and not spec.device.startswith("cuda")
    timed = timed and on_one_cpu and TASKS[spec.task].is_timed(spec, summary)
    question = json.dumps([spec.model_dump(mode="json"), shown, budget, timed])
    memory, _, seconds = _ask(question, limit).partition(b"\n")
    if isinstance(answer := json.loads(memory), list):
        raise SpecError(*answer)
    return MemoryEstimate.model_validate(answer | {"seconds": seconds.strip() or None})


@lru_cache(64)
def _ask(question: str, seconds: int) -> bytes:
    command = [sys.executable, "-P", "-m", f"{__package__}.peak", str(seconds)]
    own = {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        return subprocess.check_output(
            command, input=question.encode(), env=os.environ | own, timeout=_LONGEST_WAIT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise SpecError("model", f"{UNKNOWN}: it had not ended after half an hour") from None
    except subprocess.CalledProcessError as error:
        if (answered := bytes(error.output)).endswith(b"\n"):
            return answered
        if error.returncode == -signal.SIGPROF:
            raise SpecError("model", f"{UNKNOWN}: it took over {seconds} CPU seconds") from None
        raise SpecError("model", f"{UNKNOWN}: it ended with status {error.returncode}") from None
