"""Choosing rows, with tiny models."""

import io
from contextlib import closing

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from bros_core import JobSpec, SpecError, read_dataset, run
from bros_core._tasks.selection import offload, scores
from bros_core._tasks.selection.ensemble import chance_above, fit_ensemble
from bros_core._tasks.shared.text import slopes
from testing.pretrained import rows, selection_spec, write_rows
from tests.core.jobs import stopping_at_every_step

POOL = [*rows(24, "right"), *rows(24, "wrong", 1), *rows(24, "sum", 2)]
TARGET = list(rows(36, "right", 3))
BRIEF = {"steps": 1, "selection": {"warmup_steps": 2}}

pytestmark = pytest.mark.usefixtures("models")


def dataset(folder, pool=POOL, target=TARGET):
    return read_dataset(write_rows(folder / "pool", pool), write_rows(folder / "target", target))


@pytest.mark.slow
def test_the_sound_rows_on_target_are_chosen_and_tune_best(tmp_path):
    spec = selection_spec(steps=10, selection={"warmup_steps": 60, "compare_steps": 25})
    result = run(spec, dataset(tmp_path), artifacts=tmp_path)
    table, metrics = result.hyperparameters, result.metrics
    assert list(table)[:4] == ["index", "id", "score", "selected"]
    chosen = [row for row, selected in zip(POOL, table["selected"], strict=True) if selected]
    assert len(chosen) == 20 and sum(row["id"].startswith("right") for row in chosen) >= 17
    assert (tmp_path / "selected.jsonl").read_text() == write_rows(
        tmp_path / "x", chosen
    ).read_text()
    assert metrics["test_loss/blend"] < metrics["test_loss/random"] < metrics["test_loss/untuned"]
    assert roc_auc_score(np.arange(72) < 24, table["score_slope"]) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"source": "t5"}, {"source": "llama", "lora": {}}])
def test_slopes_by_differences_are_the_exact_ones(model, tmp_path, monkeypatch):
    spec, data = selection_spec(model=model, **BRIEF), dataset(tmp_path, POOL[::6])
    differenced = run(spec, data)
    monkeypatch.setattr(slopes, "_TOLERABLE", 0)
    exact = run(spec, data)
    assert (
        any("exact ones" in warning for warning in exact.warnings) and not differenced.warnings[1:]
    )
    ours, theirs = (np.array(each.hyperparameters["score_slope"]) for each in (differenced, exact))
    assert np.linalg.norm(ours - theirs) < 0.03 * np.linalg.norm(theirs)


def test_repeats_overlaps_and_cut_rows_are_said(tmp_path):
    shouted = POOL[0] | {"completion": POOL[0]["completion"].upper() + "!"}
    pool = [*POOL[:4], *[POOL[0]] * 9, shouted, TARGET[0], {"text": "old " * 300}]
    result = run(selection_spec(**BRIEF), dataset(tmp_path, pool))
    table, said = result.hyperparameters, " ".join(result.warnings)
    assert table["selected"] == [1] * 4 + [0] * 10 + [1, 1]
    assert table["repeat_of"] == [None] * 4 + [0] * 10 + [None] * 2
    assert (result.metrics["repeated_rows"], result.metrics["cut_rows"]) == (10, 1)
    for words in ("1 of the 36 target rows are in the pool", "only 6 different", "cut short"):
        assert words in said


@pytest.mark.parametrize("room", [True, False])
def test_offloaded_weights_swap_exactly_and_stay_in_memory_only_if_they_must(room, monkeypatch):
    if not room:
        monkeypatch.setattr(offload.tempfile, "TemporaryFile", lambda: open("/dev/full", "r+b"))  # noqa: PTH123, SIM115
    weights = [torch.randn(300, 5).bfloat16(), torch.randn(4, 3).T, torch.randn(())]
    first = [weight.clone() for weight in weights]
    with closing(offload.OffloadedWeights(weights)) as kept:
        assert isinstance(kept._file, io.BytesIO) == bool(kept.warnings) != room
        second = [weight.mul_(3).clone() for weight in weights]
        for expected in (first, second):
            kept.swap()
            torch.testing.assert_close(weights, expected, rtol=0, atol=0)


def test_too_few_target_rows_are_refused(tmp_path):
    with pytest.raises(SpecError, match="it has 2 target rows"):
        run(selection_spec(), dataset(tmp_path, target=TARGET[:2]))


def test_the_control_ranks_without_z(tmp_path):
    table = run(selection_spec(solver="none", **BRIEF), dataset(tmp_path)).hyperparameters
    assert table["score"] == table["score_without_z"] and "score_slope" not in table


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "z_steps"), [("whitened", 17), ("sgd", 1)])
def test_stopping_at_every_step_changes_no_score_and_no_row_is_scored_twice(
    rule, z_steps, tmp_path, monkeypatch
):
    spec, data = (
        JobSpec(**selection_spec(**BRIEF, optimizer={"auxiliary": rule})),
        dataset(tmp_path),
    )
    whole, measured, measure = run(spec, data), [], scores.Scorer.measure

    def counted(self, samples):
        return measured.append(len(samples)) or measure(self, samples)

    monkeypatch.setattr(scores.Scorer, "measure", counted)
    resumed, stops = stopping_at_every_step(spec, data, tmp_path)
    assert stops == 8 + z_steps and resumed.hyperparameters == whole.hyperparameters
    # Each of the last three runs measures the held rows too, as they are and with swapped answers.
    assert sum(measured) == len(POOL) + 3 * 2 * 12


@pytest.mark.slow
def test_two_ranks_match_one(tmp_path):
    one, two = (
        run(selection_spec(devices=devices, **BRIEF), dataset(tmp_path)).hyperparameters
        for devices in (1, 2)
    )
    for name in ("score_similarity", "score_target_loss", "score_slope"):
        size = max(map(abs, one[name]))
        torch.testing.assert_close(two[name], one[name], rtol=0, atol=0.03 * size)


def test_a_great_similarity_does_not_make_up_for_a_wrong_answer():
    rng = np.random.default_rng(0)

    def drawn(*kinds):
        alike, sound = np.repeat(kinds, 50, axis=0).T + rng.normal(size=(2, 50 * len(kinds)))
        return {"alike": alike, "sound": sound, "noise": rng.normal(size=len(alike))}

    pool = drawn((5, 5), (12, 0), (0, 12), (0, 0), (0, 5))
    found = fit_ensemble(list(pool), pool, drawn((5, 5)), drawn((5, 0)))
    assert (np.argsort(-found.scores)[:50] < 50).mean() > 0.9 and found.weights["noise"] < 0.15
    assert (np.argsort(-pool["alike"] - pool["sound"])[:50] < 50).mean() < 0.5


def test_the_auroc_counts_ties_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    good, others = rng.integers(1, 6, 30), rng.integers(5, size=50)
    expected = roc_auc_score(np.arange(80) < 30, [*good, *others])
    assert chance_above(good, others) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ("none", "rmsprop", 12)),
        ({"solver": "bros"}, ("bros", "whitened", 1)),
        ({"selection": {"method": "slope"}}, ("one_sided", "whitened", 1)),
        ({"steps": 5}, ("one_sided", "whitened", 5)),
        ({"stepsizes": {"auxiliary": 1e-4}}, ("one_sided", "rmsprop", 12)),
        ({"optimizer": {"auxiliary": "sgd"}}, ("one_sided", "sgd", 12)),
        ({"solver": "zofo"}, ("zofo", "rmsprop", 12)),
    ],
)
def test_z_is_found_if_the_spec_asks_for_it(changes, expected):
    spec = JobSpec(**selection_spec(**changes))
    assert (spec.solver, spec.optimizer.auxiliary, spec.steps) == expected


def test_a_solver_with_no_gradient_for_x_gives_slopes_too(tmp_path):
    result = run(selection_spec(solver="zofo", **BRIEF), dataset(tmp_path, POOL[::6]))
    assert all(result.hyperparameters["score_slope"]) and result.metrics["slope_error"] < 0.05
