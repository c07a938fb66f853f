"""The rules on imports that import-linter's contracts cannot state."""

import ast
from collections import Counter
from pathlib import Path

import grimp
import pytest

CHECKOUT = Path(__file__).parents[2]
PACKAGES = ["bros_client", "bros_core", "bros_server", "service", "worker"]


def test_an_inner_package_is_entered_through_its_init():
    graph = grimp.build_graph("bros_core", "service", cache_dir=None)
    entered = [
        (importer, module)
        for module in graph.modules
        if module.count(".") > 1 and ".internal" not in module
        for importer in graph.find_modules_that_directly_import(module)
        if importer.split(".")[:2] != module.split(".")[:2]
        # The storage's interface has this module in it, as a namespace.
        and module != "service._storage.paths"
    ]
    assert entered == []


def imports(tree):
    """By the name that each binds, the dotted path of what is imported."""
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return [(a.asname or a.name, f"{node.module}.{a.name}") for node in nodes for a in node.names]


def used(path):
    """What a file imports, and the attributes that it reads of that."""
    imported = imports(tree := ast.parse(path.read_text()))
    yield from (target for _, target in imported)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            yield from (f"{to}.{node.attr}" for name, to in imported if name == node.value.id)


@pytest.mark.parametrize("package", ["bros_client", "bros_core", "service", "worker"])
def test_every_name_in_internal_is_used_by_another_package(package):
    others = (CHECKOUT / each for each in PACKAGES if each != package)
    crossing = {name for other in others for path in other.rglob("*.py") for name in used(path)}
    offered = set()
    for path in (
        *CHECKOUT.glob(f"{package}/internal.py"),
        *CHECKOUT.glob(f"{package}/internal/*.py"),
    ):
        module = ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(
            ".__init__"
        )
        offered |= {f"{module}.{name}" for name, _ in imports(ast.parse(path.read_text()))}
    assert offered and sorted(offered - crossing) == []


def test_no_folder_has_over_twenty_files_in_a_row():
    tops = [*PACKAGES, "benchmarks", "docs", "testing", "tests"]
    files = (path for top in tops for path in (CHECKOUT / top).rglob("*.[pm][yd]"))
    sizes = Counter(path.parent for path in files if path.stem != "__init__")
    assert sizes and [folder for folder, count in sizes.items() if count > 20] == []
