"""A mixture for a budget, from the sources to the files."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from bros_core import DataError, SpecError, estimate_memory, run
from bros_core._tasks.mixture.budget import search
from testing import pretrained
from tests.core.jobs import stopping_at_every_step
from tests.mixing.corpora import SOURCES, TARGET, dataset, spec, texts


def column(result, name):
    return dict(zip(result.hyperparameters["domain"], result.hyperparameters[name], strict=True))


def written(folder):
    return list(map(json.loads, (folder / "mixture.jsonl").read_text().splitlines()))


def test_the_rows_are_the_users_own_shuffled_and_as_the_table_says(tmp_path):
    data = dataset(tmp_path, target=TARGET + texts("0123456", 10, 1))
    job = spec({"tokens": 300_000}, solver="none")
    for name, seed in {"a": 1, "b": 1, "c": 2}.items():
        result = run(job.model_copy(update={"seed": seed}), data, artifacts=tmp_path / name)
    rows, tokens = written(tmp_path / "c"), Counter()
    for row in rows:
        assert {"text": row["text"]} in SOURCES[row["domain"]]
        tokens[row["domain"]] += len(row["text"]) + 1
    assert tokens == Counter(column(result, "tokens")) and abs(tokens.total() - 300_000) < 50
    uses = Counter(row["text"] for row in rows if row["domain"] == "good").values()
    assert max(uses) - min(uses) <= 1 and min(uses) == int(column(result, "epochs")["good"])
    halves = (Counter(row["domain"] for row in own) for own in (rows[:2000], rows[-2000:]))
    assert next(halves)["good"] == pytest.approx(next(halves)["good"], rel=0.2)
    assert written(tmp_path / "a") == written(tmp_path / "b") != rows


def test_max_epochs_is_a_hard_limit_that_counts_copies(tmp_path):
    looped = [
        {"text": f"{row['text']} {n}"} for n in range(20) for row in texts("abcdefg", 3, 7, 30)
    ]
    data = dataset(tmp_path, SOURCES | {"looped": looped})
    result = run(spec({"tokens": 12_000, "proxy_tokens": 2000, "max_epochs": 1.5}), data)
    assert 1.4 < column(result, "epochs")["good"] <= max(result.hyperparameters["epochs"]) <= 1.5
    assert column(result, "rows")["looped"] <= 5 and any(
        "'looped' are copies" in w for w in result.warnings
    )
    size = sum(result.hyperparameters["source_tokens"])
    for tokens, different in (
        (size + 100, size),
        (size - 100, sum(result.hyperparameters["distinct_tokens"])),
    ):
        with pytest.raises(
            SpecError, match=f"mixture.tokens: the sources have {different // 1000}"
        ):
            run(spec({"tokens": tokens, "max_epochs": 1}), data)


@pytest.mark.slow
def test_the_search_repeats_a_scarce_source_more_than_counting_would(tmp_path):
    sources = SOURCES | {"good": texts("abcdefg", 8), "near": texts("abcdefh", 400)}
    job = spec({"tokens": 20_000, "rounds": 3, "check_seeds": 1}, steps=10)
    result = run(job, dataset(tmp_path, sources, test=texts("abcdefg", 20, 2)))
    metrics = result.metrics
    assert column(result, "epochs")["good"] > 16 and column(result, "weight")["digits"] < 0.02
    assert metrics["lead/mixmin"] > metrics["noise/mixmin"] > 0
    assert metrics["test_loss"] == metrics["test_loss/search"] < metrics["test_loss/equal"]


def test_a_search_that_loses_says_so_and_hands_over_the_better_mixture(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "next_shares", lambda *_: np.array([0.0, 1.0, 0.0]))
    result = run(spec({"tokens": 4000, "rounds": 1, "check_seeds": 1}), dataset(tmp_path))
    assert column(result, "search_weight")["good"] == 0 and column(result, "weight")["good"] > 0.9
    assert any("did worse than MixMin" in warning for warning in result.warnings)
    assert result.metrics["check_loss"] == result.metrics["check_loss/mixmin"]


def test_targets_count_by_their_weights_and_leaked_rows_are_reported(tmp_path):
    aims = {"words": TARGET + SOURCES["good"][:4], "numbers": texts("0123456", 30, 1)}
    data = dataset(tmp_path, target=[row | {"domain": n} for n, own in aims.items() for row in own])
    aimed = {"target": list(aims), "target_weights": [1, 4], "check_seeds": 1, "tokens": 3000}
    result = run(spec(aimed, solver="none"), data)
    assert column(result, "search_weight")["digits"] == pytest.approx(0.78, abs=0.04)
    assert result.metrics["gain/numbers"] > 0 > result.metrics["gain/words"]
    assert any(
        w.startswith("4 of 34 rows of the target 'words' are also in 'good'")
        for w in result.warnings
    )


@pytest.mark.slow
def test_it_resumes_exactly_and_a_finished_round_keeps_no_checkpoint(tmp_path):
    data, seen = dataset(tmp_path), []
    job = spec({"tokens": 400, "check_seeds": 1}, steps=2)
    expected = run(job, data, on_progress=seen.append)
    found, stops = stopping_at_every_step(job, data, tmp_path)
    assert found.model_dump(
        include={"metrics", "hyperparameters", "warnings"}
    ) == expected.model_dump(include={"metrics", "hyperparameters", "warnings"})
    assert seen[-1].step == seen[-1].total_steps == stops + 1
    assert len(list((tmp_path / "checkpoints").iterdir())) == 4
    reordered = dataset(tmp_path, SOURCES | {"good": SOURCES["good"][::-1]})
    with pytest.raises(DataError, match="differs in its data"):
        run(job, reordered, checkpoints=tmp_path / "checkpoints")


def test_an_upload_without_rows_is_asked_for_again_only_with_a_budget(tmp_path):
    earlier = replace(dataset(tmp_path), rows={})
    assert run(spec({"tokens": None}), earlier).hyperparameters["weight"]
    with pytest.raises(SpecError, match="Upload it again"):
        run(spec(), earlier)


def test_rows_past_the_limit_are_not_written_and_the_settings_are(tmp_path):
    sources = {"a, b": SOURCES["good"], "a_ b": SOURCES["digits"]}
    job = spec({"tokens": "2B", "proxy_tokens": 2000, "most_bytes": 10**6}, solver="none")
    result = run(job, dataset(tmp_path, sources), artifacts=tmp_path / "files")
    assert (
        not (tmp_path / "files/mixture.jsonl").exists()
        and "were not written" in result.warnings[-1]
    )
    settings = json.loads((tmp_path / "files/mixture.json").read_text())["llama_factory"]
    own = [settings["dataset_info"][name] for name in settings["dataset"].split(",")]
    assert {each["file_name"]: each["num_samples"] for each in own} == column(result, "rows")


@pytest.mark.slow
def test_a_pretrained_model_gives_wrong_answers_little(models, tmp_path):
    sources = {kind: list(pretrained.rows(150, kind)) for kind in ("right", "wrong", "sum")}
    data = dataset(tmp_path, sources, list(pretrained.rows(45, "right", 1)))
    job = spec({"tokens": 6000, "rounds": 4}).model_dump(include={"task", "dataset"})
    job |= {
        "model": {"source": "gpt2"},
        "stepsizes": {"lower": 5e-3},
        "mixture": {"tokens": 6000, "check_seeds": 0},
    }
    result = run(job, data)
    shares, tokens = column(result, "weight"), column(result, "tokens")
    assert 3 * shares["wrong"] < shares["right"]
    # Six words and an answer, between two marks.
    assert column(result, "loss_tokens")["right"] == round(tokens["right"] * 2 / 9)
    assert estimate_memory(job, data).parameters > 20_000
