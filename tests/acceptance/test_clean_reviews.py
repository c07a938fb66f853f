"""From a file to its corrected copy, with `bros clean` alone."""

import csv
import json

import pytest
from typer.testing import CliRunner

from bros_client._cli import app
from testing import samples


@pytest.fixture
def clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header, *rows = samples.flowers(80).splitlines()
    rows[8], rows[9] = b"wrong,5,5,-1", b"rare,-1,-1,[/red]"
    (tmp_path / "data.csv").write_bytes(b"\r\n".join([header, *rows]).replace(b",", b";"))
    start = ["clean", "data.csv", "--label", "species", "--steps", "30"]
    return lambda *more: CliRunner().invoke(app, [*start, *more])


def test_a_round_of_reviews_and_the_corrected_file(clean, tmp_path):
    original = (tmp_path / "data.csv").read_bytes()
    first = clean("--to-review", "1.csv", "--corrected", "same.csv", "--confidence", "1")
    assert first.exit_code == 0, first.output
    assert (tmp_path / "same.csv").read_bytes() == original
    rows = list(csv.DictReader((tmp_path / "1.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 50 and {"reason", "length"} < rows[0].keys()

    kept = [row["index"] for row in rows if row["index"] not in ("0", "8", "9")]
    (tmp_path / "1.csv").write_text("index,action\n" + "".join(f"{n},keep\n" for n in kept))
    (tmp_path / "2.csv").write_text("index,action\n9,keep\n0,drop\n")
    options = "--reviewed", "1.csv", "--reviewed", "2.csv", "--corrected", "out.csv", "--json"
    second = clean(*options, "--save-model", "model")
    found = json.loads(second.stdout)
    assert found["suspects"]["items"][0]["id"] == "wrong" and found["artifacts"]
    header, _, *lines = original.replace(b"5;5;-1", b"5;5;[/red]").split(b"\r\n")
    assert (tmp_path / "out.csv").read_bytes() == b"\r\n".join([header, *lines])
    changes = list(csv.reader((tmp_path / found["changes"]).read_text().splitlines()))
    assert [line[:5] for line in changes[1:]] == [
        ["0", "'=row0-0", "-1", "", "review"],
        ["8", "wrong", "-1", "[/red]", "suggestion"],
    ]
    assert (tmp_path / "data.csv").read_bytes() == original


def test_nothing_of_the_users_is_replaced(clean, tmp_path):
    (tmp_path / "link.csv").hardlink_to(tmp_path / "data.csv")
    (tmp_path / "x-changes.csv").write_text("index,action\n0,keep")
    for options, cause in [
        (["--corrected", "link.csv"], "replace the data"),
        (["--corrected", "x.csv", "--reviewed", "x-changes.csv"], "replace the data"),
        (["--corrected", "data-checked.csv"], "another output"),
        (["--to-review", "x-changes.csv"], "may hold decisions"),
        (["--save-model", "."], "not empty"),
    ]:
        refused = clean(*options)
        assert refused.exit_code == 2 and cause in refused.output
