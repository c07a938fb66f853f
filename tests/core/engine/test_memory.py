"""What a run keeps, where it keeps it, and what it reports."""

import gc
import os
import subprocess
import sys

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from bros_core import JobSpec, run
from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from bros_core._training.memory import PeakMemory
from tests.core.jobs import SPECS, data_for, task_for
from tests.core.live_bytes import LiveBytes


def test_the_engine_holds_a_fraction_of_double_backwards_tensors():
    def peak(**options):
        sizes = {"width": 64, "depth": 4, "sequence_length": 32}
        with LiveBytes() as live:
            task = task_for("gpt", model=sizes, batch_size=4, **options)
            recursion = Recursion(
                task.problem,
                Options(solver=options["solver"], recompute=options.get("recompute", True)),
            )
            recursion.step()
        return live.peak

    textbook = peak(solver="ma_soba", recompute=False)
    segmented, projected = (peak(solver=name, micro_batch_size=1) for name in ("ma_soba", "bros"))
    assert projected < 0.85 * segmented < 0.4 * textbook


def test_checking_the_difference_step_hardly_raises_the_peak():
    """`one_sided` checks with whole inputs, which a pass must not keep for every segment."""
    model = {"width": 128, "depth": 6, "sequence_length": 32}
    changes = {"solver": "one_sided", "hvp": "finite_difference", "keep_activations": 1}
    with LiveBytes() as live:
        task = task_for("gpt", model=model, batch_size=8, micro_batch_size=8, **changes)
        recursion = Recursion(task.problem, Options(**changes))
        peaks = []
        for _ in range(3):
            live.peak = 0
            recursion.step()
            peaks.append(live.peak)
    # Z is zero in the first step, so the check falls in the second.
    assert recursion.differences.error < 0.02
    assert peaks[1] < 1.03 * peaks[2]


_GROWTH = """
import sys
import psutil
from bros_core import run
from tests.core.jobs import SPECS, data_for

sizes = []
def note(progress):
    if progress.metrics:
        sizes.append(psutil.Process().memory_info().rss)
spec = SPECS["gpt"] | {"steps": 500, "eval_every": 100, "hvp": sys.argv[1], "batch_size": 64}
spec["model"] |= {"depth": 1}
run(spec, data_for("gpt"), on_progress=note)
print(sizes[-1] - sizes[1])
"""


@pytest.mark.slow
@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_memory_is_flat_over_500_steps(hvp):
    """Keeping one 32 KiB activation of each step would add 12 MiB."""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    growth = subprocess.check_output([sys.executable, "-c", _GROWTH, hvp], env=environment)
    assert int(growth) < 3 * 2**20


@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_a_step_leaves_no_tensor_for_the_garbage_collector(hvp):
    """A cycle would hold a segment's activations until a collection, and so raise the peak."""
    recursion = Recursion(task_for("gpt").problem, Options(hvp=hvp))
    gc.disable()
    try:
        with LiveBytes() as live:
            held = []
            for _ in range(4):
                recursion.step()
                held.append(sum(live.sizes.values()))
    finally:
        gc.enable()
    assert held[1] == held[3]


@pytest.mark.slow
@pytest.mark.parametrize("model", SPECS)
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "bros", "optimizer": {"lower": "adamw", "auxiliary": "momentum"}},
        {"solver": "bros", "hvp": "finite_difference", "precision": "bf16"},
        {"solver": "one_sided", "optimizer": {"lower": "adamw", "state": "subspace"}},
    ],
    ids=["exact", "differences", "one_sided"],
)
def test_no_tensor_is_made_on_the_default_device(model, options):
    """There is no second real device, so the default becomes `meta`."""
    spec = JobSpec.model_validate(SPECS[model] | options | {"steps": 2, "device": "cpu"})
    recursion = Recursion(task_for(model).problem, spec)
    with torch.device("meta"), Devices() as seen:
        recursion.step()
        recursion.step()
    assert seen.kinds == {"cpu"}


class Devices(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.kinds = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        tensors = [t for t in tree_leaves(result) if isinstance(t, torch.Tensor)]
        self.kinds |= {tensor.device.type for tensor in tensors}
        return result


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux can forget an earlier peak")
def test_peak_memory_counts_what_was_freed_but_not_an_earlier_run():
    size = 200 * 2**20
    first = PeakMemory(torch.device("cpu"))
    start = first.read()
    torch.ones(size, dtype=torch.uint8)
    assert first.read() - start == pytest.approx(size, rel=0.1)
    result = run(SPECS["logistic"] | {"steps": 1, "device": "cpu"}, data_for("logistic"))
    assert result.peak_memory_source == "process_rss"
    assert result.peak_memory_bytes < start + size / 2
