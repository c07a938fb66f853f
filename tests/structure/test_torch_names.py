"""Names that are private to torch are used in one module, where a new release is checked."""

import ast
from pathlib import Path

CORE = Path(__file__).parents[2] / "bros_core"
COMPAT = CORE / "_engine/torch_compat.py"
# Of named tuples, `os._exit`, and openpyxl.
NOT_TORCH = {"_asdict", "_fields", "_make", "_replace", "_exit", "_worksheet_path"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names():
    """By file: private imports from torch, and private attributes that we define nowhere."""
    trees = {path: list(ast.walk(ast.parse(path.read_text()))) for path in CORE.rglob("*.py")}
    ours, found = set(NOT_TORCH), {}
    for node in (node for nodes in trees.values() for node in nodes):
        if isinstance(node, ast.FunctionDef):
            ours.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            ours.add(getattr(node, "attr", None) or getattr(node, "id", None))
    for path, nodes in trees.items():
        for node in nodes:
            names = []
            if isinstance(node, ast.Attribute) and node.attr not in ours:
                names = [node.attr]
            elif isinstance(node, ast.Import | ast.ImportFrom):
                whole = (f"{getattr(node, 'module', '')}.{each.name}" for each in node.names)
                parts = (name.lstrip(".").split(".") for name in whole)
                names = [part for each in parts if each[0] == "torch" for part in each]
            for name in filter(is_private, names):
                found.setdefault(path, set()).add(name)
    return found


def test_only_torch_compat_uses_private_names():
    found = foreign_private_names()
    assert {"_pytree", "_sequence_nr", "_base"} <= found.pop(COMPAT)
    assert found == {}
