"""Each task, model and solver has one home, and the rest follows from it."""

import ast
import re
import subprocess
import sys
from math import prod
from pathlib import Path

import pytest
import torch

from bros_core._spec import MODELS, SOLVERS, TASKS, ModelSpec
from bros_core._training import build_model

CHECKOUT = Path(__file__).parents[2]
SOURCE = [
    path
    for package in ("bros_core", "bros_client", "bros_server", "service", "worker")
    for path in (CHECKOUT / package).rglob("*.*")
    if path.suffix in (".py", ".js")
]
# There the word is the program's name, or plain English.
OTHER_MEANINGS = {
    "bros": {"_cli/__init__.py", "/doctor.py", "/broker.py", "_rest/app.py", "_running/job.py"}
    | {"_running/trackers.py"},
    "none": {"download.py", "_cli/estimate.py", "labelled.py", "summary.py", "/broker.py"}
    | {"tables/cells.py", "tables/plan.py", "tables/labels.py", "service/_server.py"},
}


def strings(path):
    if path.suffix == ".js":
        return re.findall(r"[\"`]([^\"`]*)[\"`]", path.read_text())
    nodes = list(ast.walk(ast.parse(path.read_text())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    of_torch = {n.value for n in nodes if isinstance(n, ast.keyword) and n.arg == "reduction"}
    constants = (n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings | of_torch)
    return [node.value for node in constants if isinstance(node.value, str)]


def test_no_name_is_a_string_in_more_than_three_files():
    texts = {path.relative_to(CHECKOUT).as_posix(): strings(path) for path in SOURCE}
    for name in (*TASKS.builtin, *MODELS.builtin, *SOLVERS.builtin):
        if others := OTHER_MEANINGS.get(name):
            files = [f for f in texts if name in texts[f] and not f.endswith(tuple(others))]
        else:
            word = re.compile(rf"(?<![\w.]){name}\b")
            files = [f for f in texts if any(map(word.search, texts[f]))]
        assert 1 <= len(files) <= 3, (name, files)


def test_every_definition_names_code_that_exists():
    for definition in (*TASKS, *MODELS, *SOLVERS):
        assert callable(definition.load()), definition.name


def test_the_definitions_load_no_torch():
    program = "import sys; from bros_core.internal import catalog; catalog(); print(*sys.modules)"
    assert (
        "torch" not in subprocess.check_output([sys.executable, "-c", program], text=True).split()
    )


@pytest.mark.parametrize("name", ["logistic", "mlp", "vit", "gpt", "resnet18"])
def test_the_rough_count_of_parameters_is_near_the_models_own(name):
    depth = {"depth": 2} if name in ("vit", "gpt") else {}
    sizes = ModelSpec(name=name, preset=list(MODELS[name].presets)[-1], **depth)
    shape = (sizes.sequence_length,) if sizes.sequence_length else (3, 32, 32)
    model = build_model(sizes, shape, 100, 0, torch.device("cpu"))
    count = sum(parameter.numel() for parameter in model.parameters())
    assert MODELS[name].parameters(sizes, prod(shape), 100) == pytest.approx(count, rel=0.04)
