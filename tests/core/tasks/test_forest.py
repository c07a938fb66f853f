"""The forest that votes with a soft refit."""

import subprocess
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file

from bros_core import estimate_memory, from_arrays, run
from bros_core._data.base.types import Split
from bros_core._tasks.cleaning import forest as module
from bros_core._tasks.cleaning.forest_sizing import ForestSize
from bros_core._tasks.cleaning.scaling import fit_scaler

EXAMPLE = Path(__file__).parents[3] / "examples" / "load_refit.py"
SPEC = {"task": "data_cleaning", "dataset": {"id": "own", "label_noise": 0.2}, "steps": 200}


def bands(rows, seed):
    """Three classes in six bands of one feature, which no linear model can follow."""
    x = np.random.default_rng(seed).uniform(0, 6, (rows, 6))
    return x, x[:, 0].astype(int) % 3


def refit(trees, data, **options):
    return run(SPEC | {"refit": {"method": "soft", "trees": trees}}, data, **options)


def test_it_finds_what_the_network_cannot_and_its_files_give_its_figures(tmp_path):
    data = from_arrays(bands(900, 0), bands(100, 1), test := bands(300, 2))
    metrics, without = refit(40, data, artifacts=tmp_path).metrics, refit(0, data).metrics
    assert metrics["refit_network_test_accuracy"] == without["refit_test_accuracy"] < 0.6
    assert metrics["refit_test_accuracy"] > 0.8 and metrics["refit_forest_share"] > 0.7
    assert metrics["auroc_suspicion"] > 0.9 > 0.8 > without["auroc_suspicion"]

    found = run_path(str(EXAMPLE))["probabilities"](tmp_path, test[0])
    loss = -np.log(found[np.arange(300), test[1]]).mean()
    assert metrics["refit_test_loss"] == pytest.approx(loss, rel=1e-5)
    np.save(tmp_path / "x.npy", test[0])
    printed = subprocess.check_output([sys.executable, EXAMPLE, tmp_path, tmp_path / "x.npy"])
    assert np.mean(np.array(printed.split(), int) == test[1]) == metrics["refit_test_accuracy"]


@pytest.mark.parametrize("sampled", [600, 300])
def test_a_row_is_judged_by_trees_that_did_not_see_it(sampled, monkeypatch):
    monkeypatch.setattr(module, "forest_size", lambda *_: ForestSize(sampled, sampled, 2))
    rng, rows = np.random.default_rng(0), np.arange(600)
    pool = Split(rng.normal(size=(600, 6)), rng.integers(2, size=600))
    targets = torch.eye(2)[pool.y]
    forest = module.Forest(
        pool, fit_scaler(pool.x), targets.__getitem__, classes=2, trees=40, seed=0
    )
    # The labels are random, so whatever is above a half has been memorised.
    assert forest.out_of_bag(rows)[rows, pool.y].mean() == pytest.approx(0.5, abs=0.02)
    assert forest.probabilities(pool, rows)[rows, pool.y].mean() > 0.55
    np.testing.assert_allclose(forest.out_of_bag(rows).sum(1), 1)


def test_threads_change_no_bit_of_it():
    pool, rows, found = Split(*bands(300, 0)), np.arange(300), []
    targets = torch.rand(300, 3).__getitem__
    for threads in (2, 1):
        torch.set_num_threads(threads)
        forest = module.Forest(pool, fit_scaler(pool.x), targets, classes=3, trees=20, seed=0)
        found.append([forest.out_of_bag(rows).tolist(), forest.probabilities(pool, rows).tolist()])
    assert found[0] == found[1]


@pytest.mark.filterwarnings("error")
def test_one_tree_on_four_rows_leaves_every_row_a_score():
    table = refit(1, from_arrays((np.eye(4), [0, 1, 0, 1]))).hyperparameters
    assert all(0 <= each <= 1 for each in table["suspicion"])


@pytest.mark.slow
def test_the_estimate_counts_its_nodes(tmp_path):
    data = from_arrays(bands(3000, 0), bands(100, 1))
    refit(60, data, artifacts=tmp_path)
    saved = load_file(tmp_path / "forest.safetensors")
    # scikit-learn's nodes with their three doubles each, and the file's arrays twice.
    held = len(saved["feature"]) * (64 + 24) + 2 * sum(each.nbytes for each in saved.values())
    without, with_trees = (
        estimate_memory(SPEC | {"refit": {"method": "soft", "trees": trees}}, data).parts.state
        for trees in (0, 60)
    )
    assert with_trees - without == pytest.approx(held, rel=0.25)
