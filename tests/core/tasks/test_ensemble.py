"""The suggested cleaning job, as a user meets it."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
import safetensors.numpy
import torch
from scipy.spatial.distance import cdist
from scipy.special import log_softmax
from scipy.stats import binomtest
from sklearn.metrics import f1_score

from bros_core import JobSpec, SpecError, estimate_memory, from_arrays, read_dataset
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.verdicts import most_false_alarms
from tests.support.ensembles import clean, clusters, flags, said, spec_for, with_errors

LEAN = {"blend": {"members": ["corrector"], "trees": 0}}


def test_false_alarms_are_bounded_by_the_trusted_rows_that_would_be_flagged():
    kept, metrics = torch.arange(200) >= 6, {"flagged_rows": 500, "false_alarm_share": 0.05}
    rate = binomtest(6, 200).proportion_ci(method="wilson").high
    assert most_false_alarms(metrics, 2000, kept) == pytest.approx(2000 * rate / 500, rel=1e-3)
    assert most_false_alarms(metrics | {"flagged_rows": 3}, 2000, kept) == 1
    assert most_false_alarms(metrics | {"false_alarm_share": 0.6}, 2000, kept) == 0.6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rule", "flips"])
def test_systematic_errors_are_found_and_counted(kind):
    data, wrong = with_errors(kind)
    result = clean(data)
    metrics, found, table = result.metrics, flags(result), result.hyperparameters
    assert f1_score(wrong, found) > 0.85
    assert metrics["estimated_wrong_rows"] == pytest.approx(wrong.sum(), rel=0.2)
    assert metrics["false_alarm_share"] == pytest.approx(1 - wrong[found].mean(), abs=0.1)
    assert 1 - wrong[found].mean() <= metrics["false_alarm_share_high"] < 1
    assert metrics["test_accuracy"] > max(0.95, metrics["uncleaned_test_accuracy"])
    for name in ("", "uncleaned_", "trusted_only_", "without_bilevel_"):
        low, high = (metrics[f"{name}validation_accuracy_{end}"] for end in ("low", "high"))
        assert low - 0.03 < metrics[f"{name}test_accuracy"] < high + 0.03
    assert said(result, "added nothing") == (metrics["bilevel_gain"] <= 0)
    assert said(result, "more false alarms") == (kind == "rule")
    assert (np.array(table["label"]) != table["suggested_label"]).tolist() == found.tolist()
    weights = np.array(table["weight"])
    assert weights[wrong].mean() < 0.4 < weights[~wrong].mean()
    assert metrics["refit_test_accuracy"] == metrics["test_accuracy"]


def test_the_control_learns_no_weights():
    result = clean(with_errors("rule")[0], solver="none", blend={"trees": 0})
    assert set(result.hyperparameters["weight"]) == {0.5} and not said(result, "added nothing")


@pytest.mark.parametrize("trusted", [True, False])
def test_right_labels_of_a_rare_class_are_kept(trusted):
    train, checked = (clusters(n, n, shares=(0.94, 0.06), apart=1.6) for n in (700, 200))
    found = flags(clean(from_arrays(train, checked if trusted else None)))
    assert found.mean() < 0.03 and found[train[1] == 1].mean() < 0.2


def test_without_trusted_rows_it_finds_slips_and_says_what_it_cannot_see():
    data, wrong = with_errors("flips")
    result = clean(replace(data, validation=None))
    assert f1_score(wrong, flags(result)) > 0.8 and said(result, "cannot be seen")
    assert "trusted_only_validation_accuracy" not in result.metrics


@pytest.mark.slow
def test_no_row_is_judged_by_a_model_that_saw_it(monkeypatch):
    """The labels are random, so only memory could predict them."""
    rng = np.random.default_rng(0)
    data = from_arrays(*((rng.normal(size=(n, 150)), rng.integers(2, size=n)) for n in (100, 150)))
    result = clean(data)
    assert result.metrics["validation_accuracy"] < 0.62
    assert said(result, "no better than a guess") and not flags(result).any()
    monkeypatch.setattr(Pool, "seen", lambda pool, rows: pool.shares[rows, None].expand(-1, 5))
    assert clean(data).metrics["validation_accuracy"] > 0.75


def test_what_could_mislead_is_marked():
    (x, y), checked, test = clusters(300, 0), clusters(100, 1), clusters(50, 2)
    y[0] = (y[0] + 1) % 3
    x[10:16], y[10:16] = x[0], y[0]
    x[20], y[20] = x[1] + 1e-3, (y[1] + 1) % 3
    x[30], y[30] = checked[0][7], checked[1][7]
    x[40], x[41], x[50] = test[0][3], test[0][4] + 1e-3, 1000 * np.array([1, -1, 1, -1, 1])
    result = clean(from_arrays((x, y), checked, test), **LEAN)
    table = result.hyperparameters
    assert {row: text for row, text in enumerate(table["remarks"]) if text} == {
        1: "conflict",
        **dict.fromkeys(range(10, 16), "repeat"),
        20: "near repeat, conflict",
        30: "in validation",
        40: "in test",
        41: "in test",
        50: "outlier",
    }
    assert [table["repeat_of"][row] for row in (0, 15, 20)] == [None, 0, 1]
    assert flags(result)[[0, *range(10, 16)]].all(), "copies must not vouch for each other"
    assert result.metrics["repeated_rows"] == 6 and said(result, "2 shared with test")


def test_a_copy_of_the_label_and_a_row_counter_do_not_hide_errors(tmp_path):
    data, wrong = with_errors("flips")
    table = pandas.DataFrame(data.train.x).add_prefix("c").assign(label=data.train.y)
    table = table.assign(code=10 * table["label"], wrong=wrong).sort_values("label")
    wrong = table.pop("wrong")
    table.assign(n=range(len(table))).to_csv(tmp_path / "t.csv", index=False)
    assert f1_score(wrong, flags(clean(read_dataset(tmp_path / "t.csv")))) > 0.8


def test_a_class_that_no_trusted_row_has_is_not_condemned():
    (x, y), (checked, labels) = clusters(400, 0), clusters(150, 1)
    result = clean(from_arrays((x, y), (checked[labels < 2], labels[labels < 2])), **LEAN)
    assert said(result, "No trusted row has the class '2'") and flags(result)[y == 2].mean() < 0.05


def test_rows_beyond_the_limit_are_judged_too():
    data, wrong = with_errors("flips", rows=900)
    result = clean(data, blend=LEAN["blend"] | {"rows": 300})
    assert f1_score(wrong, flags(result)) > 0.85 and said(result, "from 300 of the 900 rows")


@pytest.mark.parametrize(
    ("train", "trusted"),
    [
        (([[0.0], [1]], [0, 1]), None),
        (([[0.0], [1], [2]], [0, 1, 1]), ([[0.0]], [0])),
        ((np.ones((30, 2)), np.arange(30) % 2), (np.ones((4, 2)), [0, 1, 0, 2])),
        ((np.arange(90)[:, None] % 3, np.arange(90) % 3), ([[0], [1], [2]], [0, 1, 2])),
    ],
)
def test_tiny_and_constant_data_get_an_answer(train, trusted):
    result = clean(from_arrays(train, trusted), steps=5)
    assert np.isfinite(result.hyperparameters["suspicion"]).all() and not flags(result).any()


def test_the_saved_model_predicts_as_the_manual_says(tmp_path):
    data = with_errors("rule")[0]
    metrics = clean(data, tmp_path).metrics
    t = safetensors.numpy.load_file(tmp_path / "model.safetensors")
    x = ((data.test.x - t["input.mean"]) / t["input.spread"]).clip(-8, 8).astype(np.float32)
    x = (x * np.float32(t["input.gain"]))[:, t["input.used"]]
    z = (x - t["basis.centre"]) @ t["basis.reduction"]
    squares = cdist(z, t["basis.landmarks"], "sqeuclidean")
    kernel = np.mean([np.exp(-each * squares) for each in t["basis.sharpness"]], 0)
    features = (np.hstack([z, kernel]) - t["basis.offset"]) @ t["basis.rotation"]
    logits, names = t["bias"], {key.split(".")[1] for key in t if key.startswith("members.")}
    for name in names:
        m = {key.split(".")[2]: t[key] for key in t if key.startswith(f"members.{name}.")}
        if "weight" in m:
            logits = logits + m["say"] * (features @ m["weight"].T + m["bias"])
            continue
        nodes = np.tile(m["roots"], (len(x), 1))
        while (inner := m["feature"][nodes] >= 0).any():
            left = np.take_along_axis(x, m["feature"][nodes], 1) <= m["threshold"][nodes]
            nodes = np.where(inner, np.where(left, m["left"][nodes], m["right"][nodes]), nodes)
        logits = logits + m["say"] * np.log(m["leaves"][m["left"][nodes]].mean(1) + m["floor"])
    loss = -log_softmax(logits, 1)[np.arange(len(x)), data.test.y].mean()
    assert loss == pytest.approx(metrics["test_loss"], rel=1e-3)
    assert any("forest" in name for name in names)


@pytest.mark.parametrize("change", [{"model": {"name": "mlp", "width": 8}}, {"refit": {}}])
def test_a_suggested_spec_that_is_given_a_model_or_a_refit_runs_that(change):
    data = with_errors("none")[0]
    result, spec = clean(data, **change), spec_for(data, **change)
    assert said(result, "The ensemble was left out")
    assert result.hyperparameters == clean(data, **change, blend=None).hyperparameters
    assert JobSpec(**spec).stepsizes.lower < 1 < JobSpec(**spec_for(data)).stepsizes.lower


def test_an_encoder_for_a_table_of_numbers_is_refused():
    with pytest.raises(SpecError, match=r"blend\.encoder.*no texts or images"):
        clean(with_errors("none")[0], blend={"encoder": {"source": "bert"}})


@pytest.mark.slow
def test_the_estimate_grows_with_the_rows():
    sets = [with_errors("none", rows)[0] for rows in (500, 20_000)]
    few, many = (estimate_memory(spec_for(data), data).peak_memory_bytes for data in sets)
    assert many - few > 19_500 * 1024 * 4
