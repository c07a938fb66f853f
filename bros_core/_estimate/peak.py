"""A whole job's peak. It imports torch, so it is run as `python -m`, by `report`."""

import json
import os
import resource
import signal
import sys
from contextlib import suppress
from functools import cache, partial
from math import prod

from bros_core._startup import defer_full_collections

if __name__ == "__main__":
    defer_full_collections()

import torch

from bros_core._catalog import as_spec
from bros_core._data import DatasetSummary
from bros_core._definitions import PlainRun
from bros_core._errors import SpecError
from bros_core._estimate.budget import fit_budget
from bros_core._estimate.dry_run import DryRun, dry_run
from bros_core._estimate.duration import duration
from bros_core._estimate.proxy import paper_proxy
from bros_core._estimate.report import UNKNOWN, MemoryEstimate, Parts
from bros_core._spec import CONTROL, MODELS, SOLVERS, TASKS, Job, plain_optimizer, split_sizes

_MIB = 2**20
# Measured on Linux with glibc and torch's CPU build: the interpreter, the libraries and their
# buffers; and what malloc holds back, for each byte of tensors that come and go.
_RUNTIME = 275 * _MIB
_DIRECTIONS_SLACK, _ACTIVATIONS_SLACK = 0.3, 0.75
# A build for CUDA loads its libraries even with no GPU. We measured 237 MiB and 275 for two.
_CUDA_LIBRARIES = 260 * _MIB
_TABLE_ROW, _TABLE_ID = 250, 200
# What a dry run may really take, for batches of made-up data.
_MOST_BYTES = 4 * 2**30
_MOST_TIMING_SECONDS = 30


def measure(spec: Job, summary: DatasetSummary, budget_bytes: int | None) -> MemoryEstimate:
    @cache
    def peak(**changes: object) -> tuple[DryRun, Parts]:
        return _peak(spec.model_copy(update=changes), summary)

    (first, parts), budget, proxy = peak(), None, None
    if budget_bytes is not None:
        floor = first.lower * (1 + SOLVERS[spec.solver].bilevel)
        budget = fit_budget(
            spec, summary, budget_bytes, lambda **new: peak(**new)[1].total(), floor
        )
    if MODELS[spec.model.name].llama_style:
        sizes = {name: spec.model.size(name) for name in ("width", "sequence_length", "heads")}
        sizes["micro_batch_size"] = first.micro_batch_size
        proxy = paper_proxy(**sizes, rank_ratio=spec.rank_ratio)
    return MemoryEstimate(
        peak_memory_bytes=parts.total(),
        peak_memory_source="cuda_allocator" if spec.device.startswith("cuda") else "process_rss",
        parts=parts,
        parameters=first.parameters,
        micro_batch_size=first.micro_batch_size,
        budget=budget,
        paper_proxy=proxy,
    )


def _peak(spec: Job, summary: DatasetSummary) -> tuple[DryRun, Parts]:
    """The job's own run, and the parts of the fullest of all its runs."""
    task, first = TASKS[spec.task], dry_run(spec, summary)
    runs, further = [first], list(task.plain_runs(spec))
    if SOLVERS[spec.solver].rule:
        runs = [first._replace(state=first.state + first.lower)]
        further.append(PlainRun(spec.model, beside_first=True))
    for model, beside_first in further:
        plain = {"model": model, "solver": CONTROL, "optimizer": plain_optimizer(spec)}
        run = dry_run(spec.model_copy(update=plain), summary)
        runs.append(run._replace(state=run.state + beside_first * first.lower))
    extras = task.extras(spec, summary, first.lower, first.upper)

    def parts(run: DryRun) -> Parts:
        found = Parts(state=run.state, directions=run.directions, activations=run.activations)
        if not spec.device.startswith("cuda"):
            slack = _DIRECTIONS_SLACK * run.directions + _ACTIVATIONS_SLACK * run.activations
            found.state += extras.state
            found.allocator, found.data = round(slack), _data_bytes(spec, summary)
            found.runtime = _RUNTIME + max(extras.imports, MODELS[spec.model.name].imports)
            found.runtime += _CUDA_LIBRARIES * bool(torch.version.cuda)
        return found

    return first, max(map(parts, runs), key=Parts.total)


def _data_bytes(spec: Job, summary: DatasetSummary) -> int:
    if summary.kind == "rows":
        return _TABLE_ROW * 2 * summary.rows["train"]
    if summary.kind == "text":
        tokens = sum(sum(domains.values()) for domains in summary.tokens.values())
        read = 2 * spec.steps * spec.batch_size * max(4096, spec.model.size("sequence_length"))
        return min(read, tokens * (1 if (summary.vocabulary_size or 0) <= 256 else 2))
    # A summary does not give the type. Images are taken as bytes, and tables as float32.
    row = prod(summary.feature_shape) * (4 if len(summary.feature_shape) == 1 else 1)
    sizes = split_sizes(spec, summary.rows)._asdict()
    copied: int = sum(rows for name, rows in sizes.items() if rows != summary.rows.get(name))
    line = _TABLE_ROW + _TABLE_ID * any(column.kind == "id" for column in summary.columns)
    return row * (sum(summary.rows.values()) + copied) + line * int(sizes["train"])


def _answer() -> None:
    """A line for the memory, and then one for the time, whose failure must not lose the first."""
    signal.setitimer(signal.ITIMER_PROF, float(sys.argv[1]))
    with suppress(ValueError):  # The limit is lower already.
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    fields, shown, budget_bytes, timed = json.load(sys.stdin)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    # A plug-in may print.
    with os.fdopen(os.dup(1), "w") as answers:
        os.dup2(2, 1)
        say = partial(print, file=answers, flush=True)
        try:
            spec, summary = as_spec(fields), DatasetSummary.model_validate(shown)
            say(measure(spec, summary, budget_bytes).model_dump_json())
        except SpecError as error:
            say(json.dumps([error.field, error.reason]))
        except Exception as error:
            say(json.dumps(["model", f"{UNKNOWN}: {type(error).__name__}: {error}"[:1000]]))
        else:
            signal.setitimer(signal.ITIMER_PROF, _MOST_TIMING_SECONDS * threads)
            with suppress(Exception):
                say(duration(spec, summary, threads) if timed else "")
    os._exit(0)


if __name__ == "__main__":
    _answer()
