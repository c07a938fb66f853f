"""One variant in a process of its own.

An empty line of input asks for a step, and `checkpoint` for that. It prints the time of each.
`count` asks for the arithmetic of a step.
"""

import json
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import torch

from benchmarks.memory.arithmetic import Arithmetic
from benchmarks.memory.baselines import STEPS
from benchmarks.memory.workloads import random_data
from bros_core import JobSpec
from bros_core._checkpoint_files import CheckpointInfo
from bros_core._recursion.loop import Recursion
from bros_core._training import Checkpoints, build_task


def main() -> None:
    # Betty logs to standard output.
    answers, sys.stdout = sys.stdout, sys.stderr
    request = json.loads(sys.argv[1])
    baseline = request.pop("baseline", None)
    llama = request.pop("llama", False) and import_module("benchmarks.memory.hugging_face")
    spec = JobSpec.model_validate(request)
    if spec.model.source:
        import_module("benchmarks.memory.hugging_face")
    if baseline:
        # These steps import modules on first use, which should not count against them.
        import_module("torch._dynamo")
    # The parent reads the resident size here: after the imports, before any model or data.
    print("imported", file=answers, flush=True)
    sys.stdin.readline()
    if llama:
        problem = llama.llama_problem(spec)
    else:
        problem = build_task(spec, random_data(spec), torch.device("cpu")).problem
    recursion = None if baseline else Recursion(problem, spec)
    step = recursion.step if recursion else STEPS[baseline](problem)
    print("built", file=answers, flush=True)
    for line in sys.stdin:
        if line.strip() == "count":
            with Arithmetic() as counted:
                step()
            print(counted.operations, file=answers, flush=True)
            continue
        started = time.perf_counter()
        if not line.strip():
            step()
        elif recursion:
            _save_and_load({"model": problem.model, "recursion": recursion})
        if recursion and any(
            "Exact Hessian-vector products" in text for text in recursion.warnings()
        ):
            raise SystemExit("It gave up finite differences, so it is not the variant asked for")
        print(time.perf_counter() - started, file=answers, flush=True)


def _save_and_load(state: dict[str, object]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        checkpoints = Checkpoints(Path(folder), seconds=0)
        checkpoints.save(CheckpointInfo(phase=0, step=1, validation_loss=None), state, None)
        checkpoints.load(0, state, torch.device("cpu"))


if __name__ == "__main__":
    main()
