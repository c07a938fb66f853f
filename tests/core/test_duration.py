"""The estimate of a job's time. How near its seconds come is a benchmark."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import bros_core
from bros_core._catalog import as_spec
from bros_core._data import TextData, summarize
from bros_core._estimate.duration import count_operations, duration
from bros_core._estimate.shape_only import on_meta, rebuilt
from bros_core._recursion import Recursion
from bros_core._tasks.cleaning.ensemble.models.forests import Forests

RNG = np.random.default_rng(0)
TABLE = bros_core.from_arrays((RNG.normal(size=(600, 80)).astype("f"), np.arange(600) % 3))
LETTERS = {name: RNG.zipf(1.5, 20_000).clip(max=255).astype(np.uint8) for name in "ab"}
TEXT = TextData(tuple(LETTERS), 256, LETTERS, LETTERS)
CLEANING = {
    "task": "data_cleaning",
    "dataset": {"id": "own", "validation_size": 100},
    "model": {"name": "mlp"},
    "steps": 40,
}
MIXTURE = {
    "task": "data_mixture",
    "dataset": {"id": "own"},
    "model": {"width": 64, "depth": 1, "heads": 2, "sequence_length": 32},
    "steps": 36,
}


def arithmetic(func, args):
    """Of a matrix product."""
    if func.overloadpacket not in (torch.ops.aten.mm, torch.ops.aten.addmm):
        return 0
    return args[-2].numel() * args[-1].shape[1]


class Arithmetic(TorchDispatchMode):
    total = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.total += arithmetic(func, args)
        return func(*args, **kwargs or {})


@pytest.mark.parametrize(
    ("spec", "data"),
    [
        (CLEANING | {"eval_every": 4}, TABLE),
        (CLEANING | {"refit": {"method": "soft", "steps": 200}}, TABLE),
        (MIXTURE | {"solver": "one_sided", "lower_steps": 4}, TEXT),
        (MIXTURE | {"mixture": {"main_steps": 50}}, TEXT),
    ],
)
def test_it_counts_the_arithmetic_of_the_real_run(spec, data):
    with Arithmetic() as real:
        bros_core.run(spec, data)
    calls = count_operations(as_spec(spec), summarize(data))[0].calls
    found = sum(
        n * arithmetic(f, rebuilt(call[0], on_meta, "meta")) for (f, call), n in calls.items()
    )
    assert found == pytest.approx(real.total, rel=0.1)


@pytest.mark.slow
def test_seconds_are_given_only_where_they_can_be_known():
    for change in ({}, {"model": {"name": "logistic"}, "blend": {}}):
        assert bros_core.estimate_memory(CLEANING | change, TABLE).seconds > 0
    for change in ({"device": "cuda"}, {"refit": {"method": "soft", "trees": 5}}):
        found = bros_core.estimate_memory(CLEANING | change, TABLE)
        assert found.seconds is None
        assert found.peak_memory_bytes > 0


def test_an_ensembles_rehearsal_stands_for_its_steps_and_trees(monkeypatch):
    """On a clock that ticks for each bilevel step, and for each tree."""
    ticks, advance, fit = [0], Recursion.advance, Forests.fit

    def step(self, estimate):
        ticks[0] += bool(estimate.auxiliary)
        return advance(self, estimate)

    def grow(self, rows, *arguments, **options):
        forest = fit(self, rows, *arguments, **options)
        ticks[0] += len(forest.estimators_) * (not rows.start)
        return forest

    monkeypatch.setattr(Recursion, "advance", step)
    monkeypatch.setattr(Forests, "fit", grow)
    monkeypatch.setattr("bros_core._estimate.operations._clock", lambda: ticks[0])
    spec = CLEANING | {"model": {"name": "logistic"}, "steps": 7, "blend": {"trees": 4}}
    bros_core.run(spec, TABLE)
    real = ticks[0]
    assert duration(as_spec(spec), summarize(TABLE), threads=1) == real == 3 * 7 + 2 * 5 * 4
