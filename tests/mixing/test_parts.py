"""The numerics of a search, each beside a reference of its own."""

import numpy as np
import pytest
import torch
from pydantic import ValidationError
from scipy import optimize

from bros_core._data import read_sample
from bros_core._tasks.mixture.budget.check import Comparison
from bros_core._tasks.mixture.budget.copies import Copies, compared_bytes
from bros_core._tasks.mixture.budget.epochs import Epochs
from bros_core._tasks.mixture.budget.mixmin import mixmin
from bros_core._tasks.mixture.budget.model import Example
from bros_core._tasks.mixture.budget.targets import Target
from bros_core._training import IGNORED, PeakMemory, Trainer, build_task
from tests.mixing.corpora import SOURCES, dataset, spec, texts

CPU = torch.device("cpu")


@pytest.mark.parametrize(
    ("given", "meant"), [("50M", 5e7), ("2b", 2e9), ("1.5k", 1500), ("512,000", 512e3), (1e6, 1e6)]
)
def test_a_budget_may_be_spelled_out(given, meant):
    assert spec({"tokens": given}).mixture.tokens == meant


@pytest.mark.parametrize(
    "mixture",
    [
        {"tokens": "1,5M"},
        {"tokens": True},
        {"tokens": None, "max_epochs": 2},
        {"target_weights": [1]},
    ],
)
def test_a_budget_that_says_nothing_is_refused(mixture):
    with pytest.raises(ValidationError, match="mixture"):
        spec(mixture)


def test_near_copies_and_leaks_are_found_and_other_rows_are_not():
    rows = [row["text"] for row in texts("abcdefg", 50, length=30)]
    copies = [f"{number}. {rows[number % 5].upper()}" for number in range(100)]
    target = [rows[7] + "!", rows[9][10:140], texts("abcdefg", 1, 5, 30)[0]["text"], "No."]
    found = Copies([compared_bytes(read_sample({"text": text})) for text in target])
    sources = np.repeat([0, 1], [50, 100])
    found.add([compared_bytes(read_sample({"text": text})) for text in rows + copies], sources)
    firsts, _, leaks = found.finish(sources)
    assert firsts.tolist() == [*range(50), *[0, 1, 2, 3, 4] * 20]
    assert leaks.tolist() == [0, 0, -1, -1]


def epochs():
    """The second source has one row three times, and the third shares a row with the first."""
    sources, firsts = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([0, 1, 2, 2, 2, 1, 6])
    return Epochs(sources, firsts, np.array([10, 30, 5, 5, 5, 30, 70]), budget=300)


def test_epochs_count_copies_within_a_source_and_across_sources():
    passes = np.array([2, 4, 1.6])
    found = epochs().of(passes * [40, 15, 100] / 300)
    assert found == pytest.approx([(10 * 2 + 30 * 3.6) / 40, 12, (30 * 3.6 + 70 * 1.6) / 100])


@pytest.mark.parametrize("limit", [2.8, 4, 8])
def test_shares_within_a_limit_are_the_nearest_by_kl_divergence(limit):
    own, wanted = epochs(), np.array([0.5, 0.4, 0.1])
    bounds = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: limit - own.of(w)},
    ]
    nearest = optimize.minimize(
        lambda w: w @ np.log(w / wanted), wanted, bounds=[(1e-9, 1)] * 3, constraints=bounds
    )
    found = own.within(wanted, limit)
    assert found == pytest.approx(nearest.x, abs=5e-3) and own.of(found).max() <= limit + 1e-9
    assert found != pytest.approx(wanted, abs=0.05)


def example(ids):
    return Example(np.array(ids), np.array(ids), len(ids), len(ids))


def test_mixmin_finds_the_shares_that_the_target_was_made_of():
    rng = np.random.default_rng(0)
    sources = [[example(rng.integers(n, n + 4, 2000))] for n in (0, 10, 20)]
    target = Target.of({"": 1}, [[example(rng.integers(n, n + 4, 50)) for n in (0, 0, 0, 10)]])
    found = mixmin(sources, 3, target, 256, lambda shares: shares / shares.sum())
    assert found == pytest.approx([0.75, 0.25, 0], abs=0.01)


@pytest.mark.parametrize(("of_seeds", "of_rows"), [(1, 0.1), (0.1, 3), (1, 3)])
def test_the_checks_interval_holds_the_truth_in_19_of_20(of_seeds, of_rows):
    rng, target = np.random.default_rng(0), Target.of({"": 1}, [[example([1, 2])] * 30])
    held = []
    for _ in range(400):
        losses = rng.normal(size=(3, 4, 1)) * of_seeds + rng.normal(size=(4, 30)) * of_rows
        lead = Comparison(losses + 9 * rng.normal(size=(3, 1, 30)), target).leads["equal"]
        held.append(abs(lead.mean) <= lead.noise)
    assert 0.91 < np.mean(held) < 0.99


def prepared(job, data):
    task = build_task(job, data, CPU)
    task._prepare(trainer := Trainer(PeakMemory(CPU), 0, None))
    return task, trainer


@pytest.mark.parametrize("budget", [6000, 24_000])
def test_the_proxy_repeats_each_source_as_the_whole_budget_would(budget, tmp_path):
    data = dataset(tmp_path, SOURCES | {"good": texts("abcdefg", 60)})
    task, _ = prepared(spec({"tokens": budget, "proxy_tokens": 6000}), data)
    read = np.concatenate([each.inputs for each in task._pools.of_source(0, 6000, 0)])
    whole = bytes(data.train["good"]).split(b"\n")
    rows = [row for row in bytes(read.tolist()).split(b"\n") if row in whole]
    assert len(read) == pytest.approx(6000, abs=2)
    assert len(rows) / len(set(rows)) == pytest.approx(budget / len(data.train["good"]), rel=0.15)


@pytest.mark.parametrize("target", [None, texts("abcdefg", 30, 1) * 2])
def test_the_check_sees_no_text_that_the_search_or_the_proxy_saw(target, tmp_path):
    task, _ = prepared(spec(), dataset(tmp_path, target=target))

    def rows(examples):
        return set(b"".join(bytes(each.inputs.tolist()) for each in examples).split(b"\n")[1:-1])

    trained = rows(e for source in range(3) for e in task._pools.of_source(source, 30_000, 0))
    checked = rows(task._checked.examples)
    assert len(checked) > 5 and not checked & (trained | rows(task._target.examples))


def test_a_row_with_a_prompt_is_whole_and_only_its_answer_carries_loss(tmp_path):
    rows = [{"prompt": f"Say {n}", "completion": "ok"} for n in range(10, 40)]
    task, _ = prepared(spec({"row_length": 32}), dataset(tmp_path, SOURCES | {"good": rows}))
    [found] = task._pools.of_source(0, 10, 0)
    assert bytes(found.inputs.tolist()).startswith(b"\nSay ") and found.length == 10
    assert found.targets.tolist() == [IGNORED] * 7 + list(b"ok\n")


def test_a_sources_value_is_the_product_of_its_gradient_and_the_targets(tmp_path):
    """With Z = ∇f, and by plain autograd. Rows of unlike lengths are padded side by side."""
    rows = [
        {"prompt": "abc " * (n % 5), "completion": row["text"][: 5 + n]}
        for n, row in enumerate(SOURCES["good"])
    ]
    job = spec({"row_length": 64}, steps=1, optimizer={"auxiliary": "sgd"})
    task, trainer = prepared(job, dataset(tmp_path, SOURCES | {"good": rows}))
    model, samples = task._model.module, task._valued(0)

    def gradient(examples, count):
        total = 0
        for each in examples:
            logits = model(torch.tensor(each.inputs)[None].long())[0]
            total += torch.nn.functional.cross_entropy(
                logits, torch.tensor(each.targets).long(), reduction="sum"
            )
        found = torch.autograd.grad(total / sum(map(count, examples)), list(model.parameters()))
        return torch.cat([part.flatten() for part in found])

    aim = gradient(task._target.examples, lambda each: each.learned)
    expected = [float(gradient(own, lambda each: each.length) @ aim) for own in samples]
    by_loss_tokens = float(gradient(samples[0], lambda each: each.learned) @ aim)
    found = task._proxy.values(trainer, samples[0], task._target, samples)
    assert found == pytest.approx(expected, rel=0.02, abs=0.01)
    assert found[0] != pytest.approx(by_loss_tokens, rel=0.1)
