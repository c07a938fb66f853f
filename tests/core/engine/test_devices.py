"""What a GPU will ask of the engine, as far as a machine without one can tell."""

import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
import scipy.stats
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from bros_core import JobSpec, SpecError, read_dataset, run, solve
from bros_core._engine import random_tensors
from bros_core._recursion import ProcessGroup, Recursion
from bros_core._running import launcher
from bros_core._spec import TASKS
from bros_core._training import PeakMemory, Trainer, build_task, devices
from testing.pretrained import rows, selection_spec, write_rows
from tests.core.elsewhere import META, elsewhere
from tests.core.jobs import SPECS, data_for, task_for

CASES = {
    "blend": ("logistic", {"blend": {"members": ["corrector", "weights"], "trees": 2}}),
    "refit": ("mlp", {"refit": {"steps": 2, "method": "soft", "trees": 2}, "solver": "zofo"}),
    "reweighting": ("vit", {"solver": "one_sided", "hvp": "finite_difference"}),
    "representation": ("resnet18", {}),
    "mixture": ("gpt", {"mixture": {"main_steps": 1}, "storage": "bf16"}),
    "doremi": ("gpt", {"solver": "doremi"}),
}


def run_on(device, spec, data):
    task = build_task(JobSpec(**spec), data, device)
    assert all(weight.device == device for weight in task.problem.model.parameters())
    return task.run(Trainer(PeakMemory(device), task.total_steps, None))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_task_runs_on_another_device(case):
    model, changes = CASES[case]
    spec = SPECS[model] | {"steps": 2, "eval_every": 2} | changes
    with elsewhere():
        there = run_on(META, spec, data_for(model))
    here = run_on(torch.device("cpu"), spec, data_for(model))
    assert there.metrics.keys() == here.metrics.keys()
    # The projectors differ, so the steps do too.
    loss = pytest.approx(here.metrics["validation_loss"], rel=0.1, abs=0.05)
    assert there.metrics["validation_loss"] == loss


@pytest.mark.slow
def test_rows_of_text_run_on_another_device_and_no_task_is_left_out(models, tuned_models, tmp_path):
    data = read_dataset(*(write_rows(tmp_path / k, rows(12, k)) for k in ("sum", "right")))
    spec = selection_spec(steps=2, selection={"warmup_steps": 1, "keep": 4})
    with elsewhere():
        assert sum(run_on(META, spec, data).hyperparameters["selected"]) == 4
    model = {"source": "whole", "base": "llama"}
    explained = {"task": "data_attribution", "dataset": {"id": "own"}, "model": model, "steps": 2}
    with elsewhere():
        assert all(run_on(META, explained, data).hyperparameters["score"])
    assert {spec["task"], explained["task"], *(SPECS[m]["task"] for m, _ in CASES.values())} == set(
        TASKS.builtin
    )


def test_the_stand_in_refuses_what_a_gpu_would():
    with elsewhere(), pytest.raises(AssertionError, match="mixes devices"):
        torch.ones(2, device=META) + torch.ones(2)


def waits_and_sums(monkeypatch, depth, in_backward=False, **changes):
    sums, changes = [], changes | {"optimizer": {"in_backward": in_backward}}
    monkeypatch.setattr(torch.distributed, "all_reduce", sums.append)
    model = SPECS["gpt"]["model"] | {"depth": depth, "width": 32}
    with elsewhere() as waits:
        problem = task_for("gpt", META, model=model, **changes).problem
        recursion = Recursion(problem, JobSpec(**SPECS["gpt"] | changes), ProcessGroup(0, 2))
        for _ in range(3):
            waits.clear()
            sums.clear()
            recursion.step()
    return waits.total(), len(sums)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{}, {"solver": "one_sided", "hvp": "finite_difference"}, {"storage": "bf16"}],
    ids=["bros", "differences", "bf16"],
)
def test_waits_and_sums_do_not_grow_with_depth(changes, monkeypatch):
    shallow, deep = (waits_and_sums(monkeypatch, depth, **changes) for depth in (1, 3))
    assert shallow == deep and deep[0] <= 10 and deep[1] <= 5
    # Whole gradients are summed one by one, but none is waited for.
    assert waits_and_sums(monkeypatch, 3, in_backward=True, **changes)[0] <= deep[0]


@pytest.mark.slow
def test_the_count_notices_a_wait_in_each_layer(monkeypatch):
    def checked(matrix, upper):
        return SimpleNamespace(L=torch.linalg.cholesky(matrix, upper=upper))

    monkeypatch.setattr(torch.linalg, "cholesky_ex", checked)
    assert waits_and_sums(monkeypatch, 1)[0] < waits_and_sums(monkeypatch, 3)[0]


def test_the_hash_is_splitmix64():
    """The first outputs of the generator's reference code for this seed."""
    found = random_tensors.hashes(3, 1234567, torch.device("cpu")).tolist()
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [value % 2**64 for value in found] == expected


def test_draws_off_the_cpu_need_no_generator_there_and_are_well_spread():
    def drawn(seed):
        generator = torch.Generator().manual_seed(seed)
        fills = random_tensors.fill_normal, random_tensors.fill_signs
        found = [fill(torch.empty(20_000, device=META), generator) for fill in fills]
        return [each.cpu() for each in (*found, random_tensors.permutation(100, generator, META))]

    with elsewhere():
        (normal, signs, order), again, other = drawn(0), drawn(0), drawn(1)
    torch.testing.assert_close([normal, signs, order], again, rtol=0, atol=0)
    assert scipy.stats.kstest(normal, "norm").pvalue > 0.01
    together = torch.stack([normal, normal.roll(1), signs, other[0]]).corrcoef()
    assert (together - torch.eye(4)).abs().max() < 0.03
    assert signs.abs().eq(1).all() and signs.mean().abs() < 0.03
    assert sorted(order.tolist()) == list(range(100)) != order.tolist()


def test_recurrent_layers_are_differentiated_without_cudnn():
    allowed = set()

    class Spy(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            if func.overloadpacket is torch.ops.aten.sigmoid_:
                allowed.add(torch.backends.cudnn.enabled)
            return func(*args, **kwargs or {})

    model, x = nn.GRU(3, 4), torch.ones((), requires_grad=True)

    def loss(batch):
        return x * model(batch)[0].square().sum()

    batches = [torch.randn(5, 2, 3)]
    losses = {"train_loss": loss, "validation_loss": loss}
    with Spy():
        solve(
            model,
            x,
            **losses,
            train_batches=batches,
            validation_batches=batches,
            steps=2,
            evaluate=lambda: {"validation_loss": 0},
            on_progress=lambda progress: progress.step or allowed.clear(),
        )
    assert allowed == {False} and torch.backends.cudnn.enabled


@pytest.mark.skipif(torch.cuda.is_available(), reason="It needs a GPU that torch cannot use")
def test_a_gpu_that_was_lent_and_cannot_be_used_is_named(monkeypatch):
    spec, data = SPECS["logistic"] | {"steps": 1}, data_for("logistic")

    def warned(visible, device="auto"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        return any("cannot use its GPU" in w for w in run(spec | {"device": device}, data).warnings)

    assert (
        warned("GPU-a") and warned("0") and not (warned("") or warned("-1") or warned("0", "cpu"))
    )
    with pytest.raises(SpecError, match="0 GPUs that torch can use: "):
        warned("0", "cuda")


def test_a_card_without_kernels_is_refused_or_left_with_a_warning(monkeypatch):
    monkeypatch.setattr(devices, "choose_device", lambda name: torch.device("cuda:0"))
    monkeypatch.setattr(devices, "gpu_trouble", lambda device: "no kernel image is available")
    device, (warning,) = devices.usable_device("auto")
    assert device.type == "cpu" and "no kernel image" in warning
    with pytest.raises(SpecError, match="no kernel image"):
        devices.usable_device("cuda")


def test_a_dead_rank_frees_a_leader_that_would_wait_for_ever():
    freed = threading.Event()
    command = [sys.executable, "-c", "input()"]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE) as process,
        launcher.watching([process], freed.set),
    ):
        assert not freed.wait(0.7)
        process.kill()
        assert freed.wait(30)
