"""The benchmarks' recorded figures, and the docs' tables that are made from them."""

import ast
import json
import re
import subprocess
import sys

import pytest

from benchmarks import figures, pages

SOURCES = sorted((figures.ROOT / "benchmarks").rglob("*.py"))
# A run records these too, but the docs have only a plot or a sentence about them.
NOT_SHOWN = {"memory/scaling", "paper/full_size", "reading/workbooks"}
HEADER = ["Variant", "MiB", "Seconds"]

# Where a library of the `benchmarks` extra is missing, a mock lets the other imports be checked.
IMPORT_ALL = """
import importlib, importlib.util, json, sys
from unittest.mock import MagicMock

extras = {"cleanlab": ["classification"], "matplotlib": ["axes", "figure"]}
for library, modules in extras.items():
    if not importlib.util.find_spec(library):
        for name in [library, *(f"{library}.{module}" for module in modules)]:
            sys.modules[name] = MagicMock(__spec__=importlib.util.spec_from_loader(name, None))
for name in sys.argv[1:]:
    importlib.import_module(name)
print(json.dumps(list(sys.modules)))
"""


@pytest.fixture
def first_run(tmp_path, monkeypatch):
    """Two rows are recorded at one commit, and the checkout is now at another."""
    monkeypatch.setattr(figures, "RESULTS", tmp_path)
    monkeypatch.setattr(figures, "hardware", lambda: "a laptop")
    monkeypatch.setattr(figures, "COMMIT", "aaaaaaa")
    figures.record("trial/steps", HEADER, [["one", 10, "1.0"], ["two", 20, ""]])
    monkeypatch.setattr(figures, "COMMIT", "bbbbbbb")
    return figures.recorded()


@pytest.mark.parametrize("path", pages.PAGES, ids=lambda path: path.name)
def test_the_page_is_current(path):
    page = path.read_text("utf-8")
    assert page == pages.filled(page, figures.recorded()), "Run python -m benchmarks.pages"


def test_each_recorded_table_is_shown_once():
    shown = [name for path in pages.PAGES for name in pages.BLOCK.findall(path.read_text("utf-8"))]
    assert sorted(shown) == sorted({"hardware", *figures.recorded()} - NOT_SHOWN)


def test_every_figure_has_its_commit_and_hardware():
    tables = figures.recorded()
    assert tables
    for name, table in tables.items():
        assert all(row.keys() <= set(table["header"][1:]) for row in table["rows"].values()), name
        for figure in pages.figures_of(table):
            assert re.fullmatch(r"[0-9a-f]{7,}(-dirty)?", figure["commit"]), name
            assert figure["value"] and figure["hardware"], name


def test_a_partial_run_replaces_only_what_it_measured(first_run, monkeypatch):
    monkeypatch.setattr(figures, "hardware", lambda: "a server")
    figures.record("trial/other", HEADER, [])
    figures.record("trial/steps", ["Variant", "MiB"], [["one", 11]])
    assert pages.filled("<!-- trial/steps -->\nold\n<!-- end -->", figures.recorded()) == (
        "<!-- trial/steps -->\n"
        "| Variant | MiB | Seconds |\n"
        "|---|---|---|\n"
        "| one | 11 | 1.0 |\n"
        "| two | 20 |  |\n"
        "\n"
        "<sub>bbbbbbb (a server), aaaaaaa</sub>\n"
        "<!-- end -->"
    )


def test_a_figure_that_a_run_leaves_empty_is_dropped(first_run):
    figures.record("trial/steps", HEADER, [["one", "diverged", ""]])
    assert list(figures.recorded()["trial/steps"]["rows"]["one"]) == ["MiB"]


@pytest.mark.parametrize(("save", "commit"), [(False, "bbbbbbb"), (True, None)])
def test_other_settings_or_no_checkout_only_print(first_run, monkeypatch, capsys, save, commit):
    monkeypatch.setattr(figures, "COMMIT", commit)
    figures.record("trial/steps", HEADER, [["one", 99, "9.9"]], save=save)
    printed = capsys.readouterr().out
    assert "| one | 99 | 9.9 |" in printed and "not recorded" in printed
    assert figures.recorded() == first_run


def test_changed_code_marks_the_commit_and_changed_results_do_not(tmp_path):
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-qm", "Start", "--allow-empty", "--no-gpg-sign"], check=True)
    (results := tmp_path / "benchmarks/results").mkdir(parents=True)
    (results / "trial.json").write_text("{}")
    assert re.fullmatch(r"[0-9a-f]{7}", clean := figures.current_commit(tmp_path))
    (tmp_path / "solver.py").touch()
    assert figures.current_commit(tmp_path) == f"{clean}-dirty"


@pytest.mark.slow
def test_every_benchmark_imports_and_loads_nothing_from_the_tests():
    names = [".".join(path.relative_to(figures.ROOT).with_suffix("").parts) for path in SOURCES]
    command = [sys.executable, "-c", IMPORT_ALL, *names]
    loaded = json.loads(subprocess.check_output(command, cwd=figures.ROOT))
    assert "benchmarks.service.soak" in loaded and "tests" not in loaded


def test_no_benchmark_imports_the_tests_later_either():
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or each.name for each in node.names]
                assert "tests" not in {name.partition(".")[0] for name in names}, path
