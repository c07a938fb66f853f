"""`bros explain`, as a user types it."""

import csv
import json

import pytest
from typer.testing import CliRunner

from bros_client._cli import app
from bros_core import BrosError
from testing.pretrained import write_rows
from testing.tuned import PLANTED, TARGET, TRAIN

TYPED = ["--prompt", TARGET["prompt"], "--answer", TARGET["completion"]]


@pytest.fixture
def bros(models, tuned_models, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "rows.jsonl", TRAIN)
    write_rows(tmp_path / "one.jsonl", [TARGET])
    (tmp_path / "odd.jsonl").write_text('{"words": "no"}')
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_a_typed_answer_and_a_file_give_one_ranking(bros, models, tmp_path):
    command = "explain", "--model", str(models / "adapter"), "--train", "rows.jsonl"
    typed = bros(*command, *TYPED)
    assert typed.exit_code == 0 and "wet shy sly says cat" in typed.stdout, typed.output
    assert "Warning: Z is the scaled gradient" in typed.stderr
    filed = bros(*command, "--target", "one.jsonl", "-o", "why.csv", "--json")
    assert json.loads(filed.stdout)["hyperparameter_rows"] == len(TRAIN)
    text = (tmp_path / "why.csv").read_text()
    assert text == (tmp_path / "rows-explained.csv").read_text()
    header, *lines = csv.reader(text.splitlines(keepends=True))
    assert header == ["index", "id", "score", "text"] and len(lines) == len(TRAIN)
    assert {line[1] for line in lines[:3]} == {row["id"] for row in PLANTED}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--target, or --prompt with --answer"),
        (["--prompt", "Why?"], "--target, or --prompt with --answer"),
        ([*TYPED, "--target", "one.jsonl"], "cannot go with --prompt"),
        ([*TYPED, "-o", "rows.jsonl"], "would replace another"),
        (["--target", "odd.jsonl"], "--target: "),
        ([*TYPED, "--base", "gpt2"], "--base: 'whole' was not tuned from it"),
        ([*TYPED, "--model", "./no/such/folder"], "--model: './no/such/folder' is neither"),
    ],
)
def test_a_mistake_is_named_in_the_users_words(bros, arguments, words):
    done = bros("explain", "--model", "whole", "--train", "rows.jsonl", *arguments)
    assert words in (str(done.exception) if isinstance(done.exception, BrosError) else done.stderr)


def test_select_sends_one_example_here(bros):
    said = str(bros("select", "rows.jsonl", "--target", "one.jsonl").exception)
    assert said.startswith("--target has 1 row.") and "`bros explain`" in said
