"""Two gloo ranks beside one rank on the same global batch."""

import psutil
import pytest
import safetensors.torch
import torch
from pydantic import ValidationError

from bros_core import BrosError, JobSpec, run
from bros_core._recursion.data_parallel import ProcessGroup
from tests.core.jobs import SPECS, data_for, task_for

GPT = {"model": SPECS["gpt"]["model"] | {"dropout": 0}, "mixture": {"main_steps": 2}}
CASES = {
    "bros": ("gpt", GPT),
    "one_sided": ("resnet18", {"solver": "one_sided", "micro_batch_size": 3, "upper_step": "sgd"}),
    "bf16": ("gpt", GPT | {"storage": "bf16", "lower_steps": 2}),
    "whitened": ("gpt", GPT | {"optimizer": {"auxiliary": "whitened"}}),
    "blend": ("logistic", {"blend": {"members": ["weights"]}}),
    "a rank without examples": ("mlp", {"solver": "penalty", "batch_size": 1}),
}


def train(case, folder, **options):
    model, changes = CASES[case]
    spec = SPECS[model] | changes | {"steps": 4, "eval_every": 2} | options
    result = run(spec, data_for(model), artifacts=folder)
    tensors = safetensors.torch.load_file(folder / "model.safetensors")
    # Running statistics come from rank 0's examples alone.
    learned = {k: v for k, v in tensors.items() if "running" not in k and "tracked" not in k}
    column = "norm" if model == "resnet18" else "weight"
    return (
        learned,
        result.hyperparameters[column],
        result.metrics["validation_loss" if case == "blend" else "auxiliary_norm"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_two_ranks_match_one(case, tmp_path):
    one = train(case, tmp_path)
    limits = {"rtol": 0.02, "atol": 1e-3} if case == "bf16" else {"rtol": 1e-3, "atol": 2e-5}
    torch.testing.assert_close(train(case, tmp_path, devices=2), one, **limits)
    assert not torch.distributed.is_initialized()


def test_one_rank_of_two_does_not_match_by_itself(tmp_path, monkeypatch):
    one = train("bros", tmp_path)
    monkeypatch.setattr(ProcessGroup, "shard", lambda self, loss: loss[::2])
    with pytest.raises(AssertionError):
        half = train("bros", tmp_path, micro_batch_size=3)
        torch.testing.assert_close(half, one, rtol=1e-3, atol=2e-5)


def test_only_sketches_are_reduced_and_a_lost_rank_is_named(monkeypatch):
    sizes, reduce = set(), torch.distributed.all_reduce
    monkeypatch.setattr(
        torch.distributed, "all_reduce", lambda t: sizes.add(t.numel()) or reduce(t)
    )

    def kill_the_other(progress):
        for child in psutil.Process().children() if progress.step >= 2 else ():
            if (
                child.status() != psutil.STATUS_ZOMBIE
                and "bros_core._running.rank_process" in child.cmdline()
            ):
                child.kill()

    spec = SPECS["gpt"] | {"devices": 2, "steps": 1000, "eval_every": 2, "min_rank": 2}
    spec |= {"optimizer": {"in_backward": False}}
    with pytest.raises(BrosError, match="Rank 1 ended with status -9"):
        run(spec, data_for("gpt"), on_progress=kill_the_other)
    # r is a quarter of the width, and each block's room is rounded up.
    assert max(sizes) < 0.3 * sum(p.numel() for p in task_for("gpt").problem.model.parameters())


def test_what_cannot_be_divided_is_refused():
    with pytest.raises(ValidationError, match="fdehbo's momentum"):
        JobSpec(**SPECS["mlp"], solver="fdehbo", devices=2)
