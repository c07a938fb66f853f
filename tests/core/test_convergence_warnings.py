"""A run says so if its model got worse, or if its hyperparameters ran away."""

import pytest
import torch
from torch import nn

from bros_core import JobSpec, run, solve
from bros_core._training.convergence import loss_warnings
from tests.core.jobs import SPECS, data_for, stopping_at_every_step

RUINOUS = 3.0


def losses_of(result):
    return [each for each in result.warnings if each.startswith("The validation loss")]


def test_each_model_of_a_job_is_judged_and_its_own_step_size_is_named(tmp_path):
    sound = SPECS["gpt"] | {"steps": 3, "mixture": {"main_steps": 3}}
    assert not losses_of(run(sound, data_for("gpt")))
    steep = {
        "stepsizes": {"lower": RUINOUS},
        "mixture": {"main_steps": 3, "main_stepsize": RUINOUS},
    }
    proxy, uniform, main = found = losses_of(run(sound | steep, data_for("gpt")))
    assert "it began with 5.5" in proxy and proxy.endswith("Lower stepsizes.lower.")
    assert "the uniform model" in uniform and main.endswith("Lower mixture.main_stepsize.")
    resumed, _ = stopping_at_every_step(JobSpec(**sound | steep), data_for("gpt"), tmp_path)
    assert losses_of(resumed) == found


@pytest.mark.parametrize(
    ("training", "end", "start", "uniform", "said"),
    [
        ([3, 2], 2.1, 3, 2.3, None),
        ([9, 5], 5, 9, 2.3, "a uniform guess has 2.3. Lower β"),
        ([2, 0.1], 3, 2.3, None, "began with 2.3. It fits its training data"),
        ([-2, -3], -1, -2, None, "began with -2"),
        ([-2, -3], -1.9, -2, None, None),
        ([3, 7], None, None, None, "rose from 3 to 7. Lower β"),
        ([3, 4], None, None, None, None),
    ],
)
def test_the_advice_follows_the_losses(training, end, start, uniform, said):
    history = [{"train_loss": loss} for loss in training]
    history[-1] |= {} if end is None else {"validation_loss": end}
    found = list(loss_warnings(history, start, uniform, "the model", "β"))
    assert [said in each for each in found] == ([True] if said else [])


def tune(weigh, target, **options):
    """Y settles at the weighted pull of two tasks, and f wants it at `target`."""
    model, x = nn.Linear(1, 1, bias=False), torch.zeros(2, requires_grad=True)
    y = nn.init.zeros_(model.weight)
    solve(
        model,
        x,
        train_loss=lambda _: y.square().sum() / 2 - (weigh(x) * torch.tensor([1, -1]) * y).sum(),
        validation_loss=lambda _: (y - target).square().sum(),
        train_batches=[0],
        validation_batches=[0],
        **{"steps": 150, "clip": None, "stepsizes": {"upper": 0.5, "auxiliary": 0.3}} | options,
    )
    return x.detach()


def test_hyperparameters_that_run_away_are_warned_of(caplog):
    assert tune(lambda x: x, target=1000).abs().min() > 10
    assert "The hyperparameters are running away" in caplog.text


def test_those_at_a_bound_or_at_a_near_optimum_are_not(caplog):
    assert tune(lambda x: x, target=1000, bounds=(-12, 12)).tolist() == [12, -12]
    assert tune(torch.tanh, target=1, stepsizes={"upper": 0.02}).abs().max() < 2
    assert not caplog.text
