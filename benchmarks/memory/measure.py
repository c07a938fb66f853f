"""Measures variants from outside their processes. Linux only."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.memory.workloads import Spec


class Child:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process = process
        self._read()
        self.start = self.status("VmRSS")
        self._ask()

    def step(self) -> float:
        return float(self._ask())

    def status(self, field: str) -> float:
        text = Path(f"/proc/{self._process.pid}/status").read_text()
        return int(text.partition(f"{field}:")[2].split()[0]) / 1024

    def operations(self) -> int:
        return int(self._ask("count"))

    def checkpoint(self) -> None:
        self._ask("checkpoint")

    def _ask(self, line: str = "") -> str:
        print(line, file=self._process.stdin, flush=True)
        return self._read()

    def _read(self) -> str:
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise RuntimeError(f"The variant failed: {self._process.args!r}")
        return line


@contextmanager
def child(spec: Spec, **environment: str) -> Iterator[Child]:
    with subprocess.Popen(
        [sys.executable, "-W", "ignore", "-m", "benchmarks.memory.child", json.dumps(spec)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    ) as process:
        yield Child(process)


def peak_memory(specs: Mapping[str, Spec], steps: int = 2) -> dict[str, float]:
    """MiB above each process's size after its imports. Two run at once, on a thread each."""
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(specs, pool.map(partial(_peak, steps), specs.values()), strict=True))


def _peak(steps: int, spec: Spec) -> float:
    """The second step is the first with a nonzero Z, which finite differences need.

    Our variants then write a checkpoint and read it back.
    """
    # glibc then returns freed tensors at once, so the resident size follows what is live.
    with child(spec, MALLOC_MMAP_THRESHOLD_="65536", OMP_NUM_THREADS="1") as variant:
        for _ in range(steps):
            variant.step()
        variant.checkpoint()
        return variant.status("VmHWM") - variant.start


def memory_and_seconds(specs: Mapping[str, Spec]) -> tuple[dict[str, float], dict[str, float]]:
    """Both from one step, for a model that takes minutes. Z is 0, so use exact variants."""
    memory, seconds = {}, {}
    for name, spec in specs.items():
        with child(spec, MALLOC_MMAP_THRESHOLD_="65536") as variant:
            seconds[name] = variant.step()
            memory[name] = variant.status("VmHWM") - variant.start
    return memory, seconds


def step_seconds(specs: Mapping[str, Spec], rounds: int, warmup: int = 1) -> dict[str, float]:
    """Median step times, with the default allocator. Variants take turns, so drift hits all."""
    with ExitStack() as stack:
        children = {name: stack.enter_context(child(spec)) for name, spec in specs.items()}
        times = [[c.step() for c in children.values()] for _ in range(warmup + rounds)]
    columns = zip(*times[warmup:], strict=True)
    return dict(zip(specs, map(median, columns), strict=True))


def step_operations(spec: Spec) -> int:
    """Of the third step, in which finite differences are in use and not checked."""
    with child(spec) as variant:
        variant.step()
        variant.step()
        return variant.operations()
