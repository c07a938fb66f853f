"""One variant in a process of its own. Takes a step for each line of input, and prints its time."""

import json
import sys
import time
from importlib import import_module

import torch

from benchmarks.memory.outside import STEPS
from benchmarks.memory.workloads import random_data
from bros_core import JobSpec
from bros_core._recursion.loop import Recursion
from bros_core._training.task import build_task


def main() -> None:
    # Betty logs to standard output.
    answers, sys.stdout = sys.stdout, sys.stderr
    request = json.loads(sys.argv[1])
    outside = request.pop("outside", None)
    llama = request.pop("llama", False) and import_module("benchmarks.memory.hugging_face")
    spec = JobSpec.model_validate(request)
    if spec.model.source:
        import_module("benchmarks.memory.hugging_face")
    if outside:
        # These steps import modules on first use, which should not count against them.
        import_module("torch._dynamo")
    # The parent reads the resident size here: after the imports, before any model or data.
    print("imported", file=answers, flush=True)
    sys.stdin.readline()
    if llama:
        problem = llama.llama_problem(spec)
    else:
        problem = build_task(spec, random_data(spec), torch.device("cpu")).problem
    step = STEPS[outside](problem) if outside else Recursion(problem, spec).step
    print("built", file=answers, flush=True)
    for _ in sys.stdin:
        started = time.perf_counter()
        step()
        print(time.perf_counter() - started, file=answers, flush=True)


if __name__ == "__main__":
    main()
