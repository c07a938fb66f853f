"""Several steps of ordinary training for each step of Z and x."""

from collections import Counter
from itertools import chain, islice

import numpy as np
import pytest
import torch
from torch import nn

from bros_core import run, solve
from bros_core._data import TextData
from bros_core._tasks.shared.text.corpus import RoundRobin
from tests.core.jobs import SPECS, text_domains

CONSTANT = dict.fromkeys(("upper", "lower", "auxiliary"), "constant")


def test_it_is_the_recursion_written_out():
    """g = e^x·(y - batch)²/2 and f = (y - batch)²/2."""
    model, x = nn.Linear(1, 1, bias=False).double(), torch.zeros((), dtype=torch.float64)
    y, z, h, expected = model.weight.item(), 0.0, 0.0, torch.zeros(()).double()
    for step in range(7):
        scale, miss = expected.exp().item(), y - step
        if step % 3 == 0:
            expected = expected - 3 * 0.05 * h
            h += (1 - 0.8**3) * (-scale * miss * z - h)
            z -= 0.3 * (scale * z - (y + 1 + step // 3))
        y -= 0.1 * scale * miss
    solve(
        model,
        x.requires_grad_(),
        train_loss=lambda batch: x.exp() * (model.weight - batch).square() / 2,
        validation_loss=lambda batch: (model.weight - batch).square() / 2,
        train_batches=range(7),
        validation_batches=range(-1, -9, -1),
        solver="ma_soba",
        steps=7,
        lower_steps=3,
        stepsizes={"upper": 0.05, "lower": 0.1, "auxiliary": 0.3, "average": 0.2},
        schedule=CONSTANT,
        upper_step="sgd",
        weight_decay=0,
        clip=None,
    )
    assert expected != 0
    assert (model.weight.item(), x.item()) == pytest.approx((y, expected.item()), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bros", "one_sided", "penalty"])
def test_the_default_step_sizes_still_find_the_target(solver):
    spec = SPECS["gpt"] | {"solver": solver, "steps": 150, "mixture": {"target": ["upper"]}}
    spec["model"] = {"width": 16, "depth": 1, "sequence_length": 8}
    metrics = run(spec | {"lower_steps": 5}, text_domains()).metrics
    assert metrics["weight/upper"] > 0.4 > 0.3 > metrics["weight/junk"]


def test_too_few_full_steps_are_warned_of():
    result = run(SPECS["gpt"] | {"steps": 4, "lower_steps": 3}, text_domains())
    assert any("only 2 of the 4 steps" in warning for warning in result.warnings)


@pytest.mark.parametrize(("domains", "batch_size", "stride"), [(8, 4, 2), (6, 2, 3), (7, 3, 7)])
def test_the_steps_that_move_x_draw_every_domain_equally(domains, batch_size, stride):
    def counts(batches, phase):
        drawn = Counter(chain(*islice(batches, phase, domains * stride, stride)))
        return [drawn[domain] for domain in range(domains)]

    for phase in range(stride):
        assert counts(RoundRobin(domains, batch_size, stride), phase) == [batch_size] * domains
    assert 0 in counts(RoundRobin(domains, batch_size), 0)


def test_a_mixture_finds_a_target_that_a_plain_round_would_hide():
    texts = {
        f"d{n}": np.resize(np.arange(8 * n, 8 * n + 8, dtype=np.uint8), 4000) for n in range(4)
    }
    model = {"width": 16, "depth": 1, "sequence_length": 8}
    changes = {"steps": 40, "batch_size": 2, "lower_steps": 2, "mixture": {"target": ["d3"]}}
    spec = SPECS["gpt"] | changes | {"model": model, "eval_every": 40}
    weights = run(spec, TextData(tuple(texts), 256, texts)).hyperparameters["weight"]
    assert weights[3] == max(weights)
