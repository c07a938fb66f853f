"""`bros mix` and `bros inspect` as typed, and the trainers that take what they write."""

import csv
import json
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bros_client._cli import app
from testing.pretrained import rows, write_rows
from tests.mixing.corpora import MODEL, SOURCES, TARGET, texts

MARKUP = "<img src=x onerror=alert(1)>"
QUICK = {
    "model": MODEL,
    "steps": 2,
    "mixture": {"proxy_tokens": 1500, "rounds": 1, "check_seeds": 1},
}
MIX = "mix", "good.jsonl", f"{MARKUP}.jsonl", "other", "--tokens", "9k", "--spec", "quick.json"


@pytest.fixture
def bros(models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other").mkdir()
    for name, own in zip(("good", MARKUP, "other/part-0"), SOURCES.values(), strict=True):
        write_rows(Path(f"{name}.jsonl"), own)
    write_rows(Path("words.jsonl"), TARGET)
    write_rows(Path("numbers.jsonl"), texts("0123456", 30, 1))
    Path("quick.json").write_text(json.dumps(QUICK))
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_from_sources_to_rows_a_table_a_manifest_and_a_report(bros):
    aims = "--target", "words.jsonl", "--target", "numbers.jsonl"
    weights = "--target-weight", "3", "--target-weight", "1"
    done = bros(*MIX, *aims, *weights, "-o", "out.jsonl", "--table", "t.csv", "--report", "r.html")
    assert done.exit_code == 0 and "Equal shares" in done.stdout, done.output
    table = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [row["domain"] for row in table] == ["good", MARKUP, "other"]
    assert list(table[0])[:4] == ["domain", "weight", "tokens", "epochs"]
    assert len(Path("out.jsonl").read_text().splitlines()) == sum(int(row["rows"]) for row in table)
    manifest = json.loads(Path("out-manifest.json").read_text())
    assert manifest["spec"]["mixture"]["target_weights"] == [3, 1]
    report = Path("r.html").read_text()
    assert "&lt;img" in report and "<img" not in report and "The targets" in report
    assert not list(Path().glob(".bros-*"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([*MIX, "-o", "good.jsonl"], "another of the files"),
        ([*MIX, "-o", "other/out.jsonl"], "lies in a source"),
        ([*MIX, "-o", "out.jsonl", "--max-epochs", "0.1"], "raise max_epochs to 0.2"),
        (["mix", "good.jsonl", "--tokens", "9k", "-o", "out.jsonl"], "a mixture needs two"),
        (["mix", "good.jsonl", "other", "--tokens", "lots", "-o", "out.jsonl"], "such as 512000"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(bros, arguments, words):
    done = bros(*arguments)
    assert words in f"{done.exception} {done.stderr}" and not list(Path().rglob("out*"))


@pytest.mark.slow
def test_interleave_datasets_gives_the_same_rows_with_our_settings(bros):
    from datasets import Dataset, interleave_datasets

    assert bros(*MIX, "-o", "out.jsonl").exit_code == 0
    settings = json.loads(Path("out-manifest.json").read_text())["interleave_datasets"]
    sources = dict(
        zip(("good", MARKUP, "other"), map(Dataset.from_list, SOURCES.values()), strict=True)
    )
    counts = zip(settings["datasets"], settings["repeats"], settings["rows"], strict=True)
    parts = [
        sources[n].shuffle(settings["seed"]).repeat(times).take(count) for n, times, count in counts
    ]
    mixed = interleave_datasets(
        parts,
        settings["probabilities"],
        settings["seed"],
        stopping_strategy=settings["stopping_strategy"],
    )
    ours = (json.loads(line)["text"] for line in Path("out.jsonl").read_text().splitlines())
    assert Counter(mixed["text"]) == Counter(ours)


@pytest.mark.slow
@pytest.mark.parametrize("alike", [True, False])
def test_trls_trainer_takes_the_rows_with_no_glue(bros, models, alike):
    from datasets import load_dataset
    from trl import SFTConfig, SFTTrainer

    write_rows(Path("right.jsonl"), rows(40, "right"))
    sums = ({"instruction": r["prompt"], "output": r["completion"]} for r in rows(40, "sum"))
    write_rows(Path("sums.jsonl"), rows(40, "sum") if alike else sums)
    Path("none.json").write_text('{"solver": "none", "mixture": {"check_seeds": 0}}')
    command = "mix", "right.jsonl", "sums.jsonl", "--tokens", "400", "--model", "llama"
    command += "--spec", "none.json", "-o", "out.jsonl"
    assert ("--convert" in bros(*command).stderr) != alike
    assert alike or "--convert" not in bros(*command, "--convert").stderr
    data = load_dataset("json", data_files="out.jsonl", split="train", cache_dir="cache")
    config = SFTConfig("trained", max_steps=2, use_cpu=True, bf16=False, report_to=[])
    assert (
        0 < SFTTrainer(str(models / "llama"), config, train_dataset=data).train().training_loss < 5
    )


def test_inspect_marks_the_tokens_that_carry_loss_and_counts_each_source(bros):
    turns = [{"role": "user", "content": "cat says"}, {"role": "assistant", "content": "meow"}]
    write_rows(Path("chats.jsonl"), [{"messages": turns}, None, {"messages": turns * 3}])
    done = bros(
        "inspect", "chats.jsonl", "words.jsonl", "--model", "llama", "--sequence-length", "16"
    )
    assert "<user> cat says <end> <assistant>⟦meow <end>⟧" in done.stdout, done.output
    assert ["chats", "2", "28", "7", "1"] in map(str.split, done.stdout.splitlines())
    assert "only null" in done.stderr and "were cut short" in done.stderr
