"""Data mixtures: the splits, the loss, the decoder and the answer."""

from collections import Counter
from itertools import chain, islice

import numpy as np
import pytest
import torch
from tokenizers import Tokenizer, models, pre_tokenizers

from bros_core import JobSpec, read_dataset, run
from bros_core._data import TextData
from bros_core._tasks.mixture.problem import DataMixture, weight_warnings
from bros_core._tasks.shared.text.corpus import RoundRobin, split_text
from tests.core.jobs import SPECS, task_for, text_domains


def splits(version):
    found = split_text(TextData(("a",), 256, {"a": np.arange(4003)}), 9, version).as_arrays()
    return [found[name]["a"] for name in ("train", "validation", "test")]


def test_a_released_jobs_missing_splits_come_from_each_domains_end():
    train, validation, test = splits(version=1)
    assert np.concatenate([train, validation, test]).tolist() == list(range(4003))
    assert len(validation) == len(test) == 200


def test_missing_splits_stand_for_the_whole_of_each_domain():
    train, *held_out = splits(version=2)
    assert sorted(np.concatenate([train, *held_out])) == list(range(4003))
    for own in held_out:
        assert np.histogram(own, 4, (0, 4003))[0] == pytest.approx([50] * 4, abs=9)


def test_batches_are_stratified():
    batches = list(islice(RoundRobin(3, 7), 3))
    assert all(sorted(Counter(batch).values()) == [2, 2, 3] for batch in batches)
    assert Counter(chain(*batches)) == {0: 7, 1: 7, 2: 7}


@pytest.mark.parametrize("batch_size", [2, 3, 7])
def test_the_loss_is_the_weighted_sum_of_domain_losses(batch_size):
    """Each domain repeats one token, so all its windows have the same loss."""
    text = {name: np.full(100, token, np.uint8) for token, name in enumerate("abc")}
    spec = JobSpec.model_validate(SPECS["gpt"] | {"batch_size": batch_size, "micro_batch_size": 2})
    task = DataMixture(spec, TextData(tuple(text), 256, text), torch.device("cpu"))
    model, (x,), lower_loss, *_ = task.problem
    model.eval()
    x.detach().normal_()
    losses = -model(torch.arange(3)[:, None].expand(3, 8)).log_softmax(-1).mean(1).diagonal()
    found = sum(c.run(c.start) for _ in range(3) for c in lower_loss()) / 3
    torch.testing.assert_close(found, task.weights() @ losses)


def test_smoothing_and_the_floor_keep_every_domain_alive():
    task = task_for("gpt", mixture={"smoothing": 0.3, "floor": 0.1})
    task.problem.upper[0].detach()[0] = 1000
    assert task.weights().tolist() == pytest.approx([0.66, 0.17, 0.17])


@pytest.mark.parametrize(
    ("path", "hints"),
    [
        ([0.5, 0.7, 0.72], []),
        ([0.5, 0.95, 0.96], ["collapsed: 'a'"]),
        ([0.5, 0.6, 0.8], ["still moving"]),
    ],
)
def test_warnings_about_the_weights(path, hints):
    warnings = weight_warnings(["a", "b"], np.c_[path, 1 - np.array(path)])
    assert all(hint in warning for hint, warning in zip(hints, warnings, strict=True))


def test_the_decoder_sees_order_but_not_the_future():
    model = task_for("gpt", model={"depth": 1}).problem.model.double().eval()
    first, later, swapped = model(torch.tensor([[1, 2, 3, 4], [1, 2, 3, 9], [2, 1, 3, 4]]))
    assert torch.equal(first[:3], later[:3])
    assert (first[3] - swapped[3]).abs().max() > 1e-6


@pytest.mark.slow
def test_the_target_gains_weight_and_the_main_model_beats_uniform():
    mixture = {"target": ["lower"], "main_steps": 40}
    reports = []
    spec = SPECS["gpt"] | {"steps": 150, "mixture": mixture}
    result = run(spec, text_domains(), on_progress=reports.append)
    weights = dict(zip(*result.hyperparameters.values(), strict=True))
    assert sum(weights.values()) == pytest.approx(1)
    assert weights["lower"] > 0.5 > 0.25 > weights["junk"]
    assert result.metrics["main_test_loss/lower"] < result.metrics["uniform_test_loss/lower"] - 0.1
    assert reports[0].metrics["weight/junk"] == pytest.approx(1 / 3)
    assert (reports[-1].step, reports[-1].total_steps) == (230, 230)


def test_a_supplied_tokenizer_sets_the_vocabulary(tmp_path):
    tokenizer = Tokenizer(models.WordLevel({"</s>": 0, "yes": 1, "no": 2}, "</s>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    lines = [f'{{"domain": "{word}", "text": "{f"{word} " * 60}"}}\n' for word in ("yes", "no")]
    (tmp_path / "train").write_text("".join(lines))
    data, reports = read_dataset(tmp_path / "train", tokenizer=tmp_path / "tokenizer.json"), []
    result = run(SPECS["gpt"] | {"steps": 20}, data, on_progress=reports.append)
    assert result.metrics["validation_loss"] < reports[0].metrics["validation_loss"] < np.log(4)
