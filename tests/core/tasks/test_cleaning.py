"""The cleaning task: its rows, its scaling, its scores and its answer."""

from contextlib import suppress

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from sklearn.datasets import load_digits
from sklearn.metrics import roc_auc_score

from bros_core import DivergenceError, JobSpec, from_arrays, run
from bros_core._data import load_builtin
from bros_core._spec.job import DatasetSpec
from bros_core._tasks.cleaning import soft_labels
from bros_core._tasks.cleaning.scaling import fit_scaler
from bros_core._tasks.shared.labelled.scoring import auroc
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._tasks.shared.sampling import ShuffledBatches

NOISY = {"task": "data_cleaning", "dataset": {"id": "digits", "label_noise": 0.4}}
OWN = {"task": "data_cleaning", "dataset": {"id": "own"}}


def test_held_out_rows_are_disjoint_and_keep_their_labels():
    data = from_arrays((np.arange(100.0)[:, None], np.arange(100) % 5))
    splits = make_splits(data, JobSpec(**NOISY | {"dataset": {"id": "digits", "label_noise": 0.5}}))
    parts = [split.x[:, 0].astype(int) for split in (splits.train, splits.validation, splits.test)]
    assert sorted(np.concatenate(parts)) == list(range(100))
    assert (splits.rows == parts[0]).all()
    assert (splits.validation.y == parts[1] % 5).all()
    assert (splits.test.y == parts[2] % 5).all()


@pytest.mark.parametrize(("kind", "offsets"), [("uniform", set(range(1, 10))), ("pair", {1})])
def test_exactly_the_stated_share_of_labels_goes_wrong(kind, offsets):
    dataset = DatasetSpec(id="digits", label_noise=0.3, noise_kind=kind, train_size=1000)
    splits = make_splits(load_builtin("digits"), JobSpec(**NOISY | {"dataset": dataset}))
    moved = (splits.train.y - splits.original_labels) % 10
    assert np.count_nonzero(moved) == 300
    assert set(moved[moved > 0]) == offsets


def test_batches_visit_every_row_once_a_pass():
    batches = ShuffledBatches(10, 4, np.random.default_rng(0))
    assert (np.bincount(np.concatenate([next(batches) for _ in range(5)])) == 2).all()


def test_scaled_features_do_not_depend_on_their_units():
    rng = np.random.default_rng(0)
    x = np.c_[rng.normal(size=(200, 3)), np.ones(200), np.arange(200) == 7]
    other = x * [1e-6, 1, 1e6, 3, 50] + [0, 1.7e9, -5, 2, 1]
    scaled = fit_scaler(x).transform(x)
    assert scaled[:, :3].std() > 0.5
    torch.testing.assert_close(fit_scaler(other).transform(other), scaled, atol=1e-4, rtol=1e-4)


def test_a_stray_value_does_not_flatten_its_feature():
    x = np.random.default_rng(0).normal(size=(200, 2))
    x[0, 0] = 99999
    spreads = fit_scaler(x).transform(x)[1:].std(0)
    assert spreads[0] > 0.7 * spreads[1]


def test_auroc_counts_ties_as_scikit_learn_does():
    positive = torch.rand(500) < 0.3
    scores = (torch.randn(500) + positive).round()
    assert auroc(scores, positive) == pytest.approx(roc_auc_score(positive, scores))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bros", "one_sided"])
def test_cleaning_beats_the_control_and_finds_the_wrong_labels(solver):
    spec = NOISY | {"dataset": NOISY["dataset"] | {"noise_kind": "pair"}, "steps": 600}
    cleaned, control = (run(spec | {"solver": name}) for name in (solver, "none"))
    assert cleaned.metrics["test_accuracy"] > control.metrics["test_accuracy"] + 0.1
    assert set(control.hyperparameters["weight"]) == {0.5}
    table = {name: np.array(column) for name, column in cleaned.hyperparameters.items()}
    wrong = table["label"] != table["original_label"]
    assert (table["original_label"].astype(int) == load_digits().target[table["index"]]).all()
    assert roc_auc_score(wrong, -table["weight"]) > 0.95
    assert roc_auc_score(wrong, table["suspicion"]) > 0.97
    assert (table["suggested_label"] == table["original_label"])[wrong].mean() > 0.85


def test_without_validation_rows_every_row_is_weighed_with_a_warning():
    x, y = load_digits(return_X_y=True)
    y[:500] = (y[:500] + np.random.default_rng(0).integers(1, 10, 500)) % 10
    result = run(OWN | {"steps": 400}, from_arrays((x, y)))
    assert "no validation set" in result.warnings[0]
    assert result.hyperparameters["index"] == list(range(len(y)))
    assert roc_auc_score(np.arange(len(y)) >= 500, result.hyperparameters["weight"]) > 0.9


def test_the_saved_model_gives_the_suggested_labels(tmp_path):
    x, y = load_digits(return_X_y=True)
    names = np.array(list("abcdefghij"))
    data = from_arrays((x[:300], names[y[:300]]), (x[300:], names[y[300:]]))
    result = run(OWN | {"steps": 30}, data, artifacts=tmp_path)
    saved = load_file(tmp_path / "model.safetensors")
    limit = saved["input.limit"]
    inputs = (torch.tensor(x[:300]) - saved["input.mean"]) / saved["input.spread"]
    inputs = (inputs.clamp(-limit, limit) * saved["input.gain"]).float()
    logits = inputs @ saved["layers.1.weight"].T + saved["layers.1.bias"]
    assert names[logits.argmax(1)].tolist() == result.hyperparameters["suggested_label"]


def test_a_seed_fixes_the_whole_job():
    first, again, other = (run(NOISY | {"steps": 20, "seed": seed}) for seed in (1, 1, 2))
    assert (first.hyperparameters, first.metrics) == (again.hyperparameters, again.metrics)
    assert first.hyperparameters["weight"] != other.hyperparameters["weight"]


@pytest.mark.parametrize(
    ("variable", "size"), [("lower", 1e6), ("auxiliary", 100), ("upper", 1e12)]
)
def test_divergence_names_the_variable_whose_step_is_too_large(variable, size):
    reports = []
    with pytest.raises(DivergenceError, match=f"Lower stepsizes.{variable}") as failure:
        run(NOISY | {"stepsizes": {variable: size}, "eval_every": 1}, on_progress=reports.append)
    assert f"at step {reports[-1].step + 1}:" in str(failure.value)
    assert "validation_loss" in reports[-1].metrics


def test_a_narrow_table_is_stable_at_the_default_rank_but_not_at_the_papers():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=160)
    x = np.outer(y + rng.normal(size=160), rng.normal(size=12)) + rng.normal(size=(160, 12)) / 2
    data = from_arrays((x[:100], y[:100]), (x[100:], y[100:]))
    spec = OWN | {"steps": 300, "eval_every": 10, "schedule": {"auxiliary": "constant"}}

    def largest_z(**changes):
        reports = []
        with suppress(DivergenceError):
            run(spec | changes, data, on_progress=reports.append)
        return max(report.metrics.get("auxiliary_norm", 0) for report in reports)

    assert largest_z() < 3 < largest_z(min_rank=2, rank_ratio=0.1)


@pytest.mark.slow
def test_a_refit_is_a_new_model_on_the_kept_rows_with_figures_of_its_own(tmp_path):
    spec = {"task": "data_cleaning", "dataset": {"id": "digits", "label_noise": 0.4}, "steps": 400}
    refit, reports = {"steps": 300, "with_validation": False}, []
    result = run(spec | {"refit": refit}, on_progress=reports.append, artifacts=tmp_path)
    table, metrics = result.hyperparameters, result.metrics
    kept, right = np.array(table["kept"], bool), np.equal(table["label"], table["original_label"])
    assert metrics["refit_kept_rows"] == kept.sum() and (kept == right).mean() > 0.95
    assert metrics["refit_test_accuracy"] > 0.92
    seen = run(spec | {"refit": {"steps": 300}}).metrics
    assert seen["refit_validation_loss"] < metrics["refit_validation_loss"]
    assert seen["test_loss"] == metrics["test_loss"]
    assert reports[-1].step == reports[-1].total_steps == 700
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["model", "refit"]


def test_the_confusion_of_known_noise_is_recovered():
    rng = np.random.default_rng(0)
    confusion = np.array([[0.6, 0.4, 0.0], [0.0, 0.9, 0.1], [0.2, 0.0, 0.8]])
    p = rng.dirichlet([0.2] * 3, 20_000)

    def draw(chances):
        return (rng.random((len(chances), 1)) > chances.cumsum(1)).sum(1)

    labels = torch.tensor(draw(confusion[draw(p)]))
    found = soft_labels.estimate_confusion(torch.tensor(p + 1e-30).log(), labels)
    np.testing.assert_allclose(found, confusion, atol=0.03)
    # Counting the model's predictions against the labels is the obvious estimate, and is biased.
    naive = np.array([np.bincount(labels[p.argmax(1) == k], minlength=3) for k in range(3)])
    assert abs(naive / naive.sum(1, keepdims=True) - confusion).max() > 0.06


def test_the_soft_loss_is_its_formula():
    p, q, confusion = np.random.default_rng(0).dirichlet([1] * 3, (3, 3))
    labels, trusted = np.array([2, 0, 1]), torch.tensor([False, False, True])
    known = soft_labels.evidence(*map(torch.tensor, (np.log(p), labels, confusion)), trusted)
    factors = [[confusion[k, labels[row]] * p[row, k] ** 0.3 for k in range(3)] for row in (0, 1)]
    expected = [*(q[row] @ f / max(f) for row, f in enumerate(factors)), q[2, 1]]
    np.testing.assert_allclose(
        soft_labels.soft_losses(torch.tensor(q).log(), known), -np.log(expected)
    )


@pytest.mark.slow
def test_a_soft_refit_withstands_systematic_noise():
    dataset = {"id": "digits", "label_noise": 0.4, "noise_kind": "pair"}
    spec = {"task": "data_cleaning", "dataset": dataset, "steps": 400}
    spec["refit"] = {"method": "soft", "steps": 200}
    result, control = run(spec), run(spec | {"solver": "none"})
    assert result.metrics["refit_test_accuracy"] > 0.9 > control.metrics["refit_test_accuracy"]
    table = result.hyperparameters
    assert np.mean(np.equal(table["suggested_label"], table["original_label"])) > 0.9
    wrong = np.not_equal(table["label"], table["original_label"])
    assert result.metrics["auroc_suspicion"] == pytest.approx(
        roc_auc_score(wrong, table["suspicion"])
    )
