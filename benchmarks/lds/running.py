"""The cases and the methods, and running each in a process of its own."""

import multiprocessing
import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import torch

from benchmarks.lds.ekfac import ekfac
from benchmarks.lds.fine_tuning import SixEpochs, TwoEpochs
from benchmarks.lds.measure import Measured
from benchmarks.lds.methods import dot_product, explain, library
from benchmarks.lds.mnist_rows import MnistRows
from benchmarks.lds.text_sources import TextSources

CASES = {
    "rows": MnistRows,
    "sources": TextSources,
    "two_epochs": TwoEpochs,
    "six_epochs": SixEpochs,
}
DOT, SCALED, EKFAC, OURS, FULL = "Dot product", "Scaled ∇f", "EK-FAC", "Default", "`ma_soba`"
SOLVE, SOLVE_STEPS, SOLVED_TARGETS = "20 steps", 20, 4
SMALL = {
    DOT: partial(library, steps=1, optimizer={"auxiliary": "sgd"}),
    SCALED: partial(library, steps=1),
    EKFAC: ekfac,
    OURS: library,
    FULL: partial(library, solver="ma_soba"),
}
PAPER = {
    "`bros`": partial(library, solver="bros"),
    "`bros`, `probe_share: 0.25`": partial(library, solver="bros", probe_share=0.25),
}
TUNED = {
    DOT: dot_product,
    EKFAC: ekfac,
    OURS: explain,
    SOLVE: partial(explain, base=None, steps=SOLVE_STEPS, targets=SOLVED_TARGETS),
}
METHODS = {"rows": SMALL | PAPER, "sources": SMALL, "two_epochs": TUNED, "six_epochs": TUNED}


def _train(name: str, data: Path, saved: Path) -> None:
    case = CASES[name](data)
    case.save(case.train(torch.ones(case.weights), seed=0), saved)


def _run(name: str, data: Path, saved: Path, method: Callable[..., Measured]) -> Measured:
    return method(CASES[name](data), saved)


def _in_new_process(function: Callable, *arguments: object) -> Measured:
    """So that its peak memory is its own."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, torch.set_num_threads, (1,)) as pool:
        return pool.submit(function, *arguments).result()


def measure(name: str, data: Path, work: Path, only: list[str] | None) -> dict[str, Measured]:
    """Results that are in `work` already are not measured again."""
    if not (saved := work / name).exists():
        _in_new_process(_train, name, data, saved)
    found = {}
    for title, method in METHODS[name].items():
        path = work / f"{name} {title}.pickle"
        if not path.exists() and (not only or title.strip("`") in only):
            path.write_bytes(pickle.dumps(_in_new_process(_run, name, data, saved, method)))
        if path.exists():
            found[title] = pickle.loads(path.read_bytes())
    return found
