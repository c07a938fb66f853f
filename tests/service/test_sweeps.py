"""A sweep's course, on both databases. The tests play the worker, with losses from a formula."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from service._application import Application
from service._records import Failure
from service._settings import Settings
from service._sweeps.scheduler import SweepScheduler
from service._sweeps.spec import SweepSpec
from testing import samples

STEPS = 100


@pytest.fixture
def app(store, storage):
    return Application(store, storage, Settings())


@pytest.fixture
def advance(store, app):
    """Each round is by a new scheduler, as after a restart."""
    return lambda: SweepScheduler(store, app._admit, lambda: None).advance_all()


def start(app, parameters, **fields):
    spec = SweepSpec(job=samples.spec(steps=STEPS), parameters=parameters, **fields)
    return app.submit_sweep(spec, None)[0].id


def report(store, claim, loss, steps):
    store.attempts.report(claim, [samples.progress(s, validation_loss=loss) for s in steps])


def work(store, loss_of):
    while claim := store.attempts.claim("test", 600):
        if (loss := loss_of(claim.spec)) is None:
            store.attempts.fail(claim, Failure(error="Diverged.", error_kind="divergence"))
        else:
            report(store, claim, loss, (0, 10, 50, 100))
            store.attempts.succeed(claim, samples.result(metrics={"validation_loss": loss}))


def finish(app, store, advance, sweep, loss_of):
    for _ in range(100):
        advance()
        if app.get_sweep(sweep).state != "running":
            assert app.get_sweep(sweep).state == "finished", app.get_sweep(sweep).error
            return app.list_trials(sweep).items
        work(store, loss_of)
    raise AssertionError("The sweep does not end.")


def test_a_grid_runs_each_combination_once_and_is_ranked(app, store, advance):
    grid = {"solver": ["one_sided", "bros"], "stepsizes": {"lower": [9, 0.1]}, "seed": [2, 1]}
    sweep = start(app, grid, parallel=3)
    with ThreadPoolExecutor(4) as servers:
        list(servers.map(lambda _: advance(), range(4)))
    assert store.jobs.count_queued(at_most=99) == 3

    def loss(spec):
        assert spec["projector"] == {"bros": "haar", "one_sided": "coordinate"}[spec["solver"]]
        return None if spec["stepsizes"]["lower"] > 1 else len(spec["solver"]) + spec["seed"]

    trials = finish(app, store, advance, sweep, loss)
    assert [(t.validation_loss, t.mean_over_seeds) for t in trials[:4]] == [
        *[(5, 5.5), (6, 5.5), (10, 10.5), (11, 10.5)]
    ]
    assert trials[0].parameters == {"solver": "bros", "stepsizes.lower": 0.1, "seed": 1}
    assert [(t.state, t.error) for t in trials[4:]] == [("failed", "Diverged.")] * 4
    assert len(app.list_jobs(cursor=None, limit=99).items) == 8


def test_a_search_closes_in_on_the_minimum(app, store, advance):
    space = {"stepsizes.lower": {"low": 1e-6, "high": 100}, "seed": {"low": 1, "high": 3}}

    def distance(lower):
        return abs(math.log10(lower / 0.01))

    def loss(spec):
        return None if (lower := spec["stepsizes"]["lower"]) > 1 else distance(lower)

    sweep = start(app, space, search="optuna", trials=30)
    trials = finish(app, store, advance, sweep, loss)
    # Of 30 random draws, 0.75 would be this close.
    close = [t for t in trials if distance(t.parameters["stepsizes.lower"]) < 0.1]
    assert len(trials) == 30 and len(close) >= 4
    assert {t.parameters["seed"] for t in trials} <= {1, 2, 3}


def test_a_small_space_is_not_tried_twice(app, store, advance):
    sweep = start(app, {"seed": [1, 2, 3, 4], "recompute": [True, False]}, search="optuna")
    trials = finish(app, store, advance, sweep, lambda spec: spec["seed"])
    assert len({str(trial.parameters) for trial in trials}) == len(trials) == 8


@pytest.mark.parametrize("prune", [True, False])
def test_a_poor_trial_is_stopped_after_its_warm_up(app, store, advance, prune):
    space = {"rank_ratio": {"low": 0.1, "high": 1}}
    sweep = start(app, space, search="optuna", trials=5, parallel=3, prune=prune)
    advance()
    work(store, lambda spec: 1.0)
    advance()
    good, poor = (store.attempts.claim("test", 600) for _ in range(2))
    for steps, fate in (((0, 10), "running"), ((50,), "cancelled" if prune else "running")):
        report(store, good, 0.5, steps)
        report(store, poor, 2.0, steps)
        advance()
        assert (app.get_job(good.job_id).state, app.get_job(poor.job_id).state) == ("running", fate)
    if prune:
        assert app.list_trials(sweep).items[-1].state == "pruned"
        assert "by its sweep" in app.get_logs(poor.job_id, cursor=None, limit=9).items[-1].message


def test_a_deleted_job_or_a_bad_combination_costs_one_trial(app, store, advance):
    space = {"solver": ["one_sided", "bros"], "projector": ["haar", "coordinate"]}
    sweep = start(app, space, search="optuna", parallel=4)
    advance()
    job = app.list_trials(sweep).items[0].job_id
    app.cancel_job(job)
    app.delete_job(job)
    trials = finish(app, store, advance, sweep, lambda spec: 1.0)
    assert [trial.state for trial in trials] == ["succeeded", "succeeded", "cancelled", "failed"]
    assert "Haar" in trials[-1].error
