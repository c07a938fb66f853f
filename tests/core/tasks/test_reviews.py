"""Which rows are proposed, what decisions do to the next run, and the table to fill in."""

import csv
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from bros_core import DataError, read_dataset
from bros_core._data import read_decisions
from bros_core._reviews import Verdict, propose, read_verdicts, review_sheet, trusting
from bros_core._reviews.proposals import drawn_at_random
from bros_core._tasks.cleaning.ensemble.random_sample import sample_warnings
from bros_core.internal import render_csv
from tests.support.ensembles import clean, said, with_errors


def splitmix(number):
    """Vigna's generator, in plain integers."""
    z = (number + 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def verdicts_of(result):
    table = result.hyperparameters
    return list(read_verdicts(list(table), zip(*table.values(), strict=True)))


def test_the_random_rows_are_a_fixed_fair_sample_whatever_the_suspicion():
    assert splitmix(0) == 0xE220A8397B1DCDAF
    rows = [Verdict(n, None, "a", "a", n / 4000, 1 - n / 4000) for n in range(2000)]
    decided, reasons = [], []
    for _ in range(6):
        for row, reason in propose(rows, decided, 50)[0]:
            decided.append(row)
            reasons.append(reason)
    assert len(set(decided)) == 300 and decided[0] == 1999
    assert 90 < reasons[:200].count("random") <= 100 and reasons[200:].count("random") < 10
    sample = drawn_at_random(np.arange(2000), decided)
    assert sample == set(sorted(range(2000), key=splitmix)[: len(sample)])
    assert 100 <= len(sample) < 120 and 850 < np.mean([*sample]) < 1150

    assert len(drawn_at_random(np.arange(2000), range(1900, 2000))) <= 1
    order = sorted(range(2000), key=splitmix)
    assert len(drawn_at_random(np.arange(2000), order[:10] + order[11:40])) == 39
    assert len(drawn_at_random(np.arange(2000), order[:30] + order[33:60])) == 30
    assert len(drawn_at_random(np.arange(2000), order[:8] + order[8:60:2])) < 20
    assert drawn_at_random(np.arange(2000), []) == set()


@pytest.mark.slow
def test_reviews_find_a_rules_errors_that_no_run_without_them_can():
    data, wrong = with_errors("rule")
    data, truth = replace(data, validation=None), ((data.train.y - wrong) % 3).astype(str)

    def left(verdicts):
        return sum(
            (v.suggested_label if v.is_applied() else v.label) != truth[v.position]
            for v in verdicts
            if v.position not in decisions
        )

    decisions = {}
    first = verdicts_of(clean(data))
    decisions = {row: truth[row] for row, _ in propose(first, {}, 80)[0]}
    decisions[dropped := next(iter(decisions))] = None
    result = clean(trusting(data, decisions))
    assert left(verdicts_of(result)) < left(first) / 3

    table = result.hyperparameters
    assert table["index"] == list(range(450)) and table["label"] == [*map(str, data.train.y)]
    assert {row for row, review in enumerate(table["review"]) if review} == set(decisions)
    for row, label in decisions.items():
        expected = "dropped" if row == dropped else "changed" if wrong[row] else "kept"
        assert table["review"][row] == expected
        assert table["suggested_label"][row] == (label or table["label"][row])
    # A decision that is undone later must not live on as a suggestion.
    assert not any(v.is_applied() for v in verdicts_of(result) if v.position in decisions)

    sample = drawn_at_random(np.arange(450), decisions) - {dropped}
    assert 39 <= result.metrics["estimated_from_rows"] == len(sample) < 60
    unreviewed = np.delete(wrong, list(decisions)).sum()
    interval = [result.metrics[f"sampled_wrong_rows_{end}"] for end in ("low", "high")]
    assert interval[0] < unreviewed < interval[1] < 0.4 * 450
    blind = result.metrics | {"estimated_wrong_rows": 0}
    assert "miss errors" in next(sample_warnings(blind)) and not said(result, "still wrong")
    chosen = {row: label for row, label in decisions.items() if row not in sample}
    assert said(clean(trusting(data, chosen)), "drawn at random")


@pytest.fixture
def notes(tmp_path):
    labels = ["=sum", "007", "true", "é"] * 5
    labels[1] = ""
    lines = [f"what row {n} {'really ' * n}has to say,{n % 3},{c}" for n, c in enumerate(labels)]
    (tmp_path / "train.csv").write_text("\n".join(["text,action,label", *lines]))
    (tmp_path / "own.csv").write_text("text,action,label\nshort,1,é")
    return read_dataset(tmp_path / "train.csv", tmp_path / "own.csv", text_columns=["text"])


def test_reviewed_rows_join_the_users_own_trusted_rows(notes):
    moved = trusting(notes, {19: "007", 2: None, 0: "=sum"})
    assert moved.train.indexes.tolist() == list(range(3, 19))
    texts = [row.tobytes().rstrip(b"\0").decode().split()[:3] for row in moved.validation.content]
    labels = [moved.classes[label] for label in moved.validation.y]
    found = {text[-1]: label for text, label in zip(texts, labels, strict=True)}
    assert found == {"short": "é", "0": "=sum", "19": "007"}
    for decisions, cause in [({1: "é"}, "no row with the index"), ({0: "x"}, "not among")]:
        with pytest.raises(DataError, match=cause):
            trusting(notes, decisions)


def test_a_sheet_is_read_back_however_it_was_saved(notes, tmp_path):
    labels = [notes.classes[label] for label in notes.train.y]
    rows = zip(notes.train.indexes.tolist(), labels, strict=True)
    columns, lines = review_sheet(
        notes, [Verdict(n, None, c, "=sum", 1, 1) for n, c in rows], {}, 99
    )
    assert columns[5:] == ["action", "new_label", "text", "action (data)"] and len(lines) == 19
    assert all(line[7].startswith(f"what row {line[0]} ") for line in lines)
    header, *written = csv.reader(b"".join(render_csv(columns, lines)).decode().splitlines())
    lines = {int(line[0]): line for line in written}
    for index, filled in {
        0: ("Keep", ""),
        2: ("drop", ""),
        3: ("accept", ""),
        5: ("", "true"),
    }.items():
        lines[index][5:7] = filled
    expected = {0: "=sum", 2: None, 3: "=sum", 5: "true"}

    def saved(encoding="utf-8", **dialect):
        with (path := tmp_path / "round.csv").open("w", encoding=encoding, newline="") as file:
            csv.writer(file, **dialect).writerows([header, *lines.values()])
        return read_decisions(path, notes)

    assert saved() == saved("cp1252", delimiter=";") == saved("utf-16", delimiter="\t") == expected
    header = [name.replace("_", " ").title() for name in header]
    assert "New Label" in header and saved() == expected
    book = openpyxl.Workbook()
    for line in [header, *lines.values()]:
        book.active.append([int(c) if c.isdigit() else c == "true" or c for c in line])
    book.save(tmp_path / "round.xlsx")
    assert read_decisions(tmp_path / "round.xlsx", notes) == expected

    for column, cell, cause in [
        (0, "1", "no row with the index '1'"),
        (0, "3", "3 is there twice|has the label"),
        (2, "é", "has the label 'true'"),
        (5, "mend", "use accept, keep"),
        (6, "é", "Clear one"),
    ]:
        before, lines[2][column] = lines[2][column], cell
        with pytest.raises(DataError, match=rf"round.csv: line \d+: .*({cause})"):
            saved()
        lines[2][column] = before
