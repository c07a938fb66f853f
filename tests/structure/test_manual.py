"""The manual's links, its generated pages, and the docstrings that they are made from."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import griffe
import pytest

import bros_client
import bros_core

CHECKOUT = Path(__file__).parents[2]
MANUAL = sorted((CHECKOUT / "docs").rglob("*.md"))


def links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        yield (page.parent / path if path else page).resolve(), anchor


def test_every_link_leads_somewhere():
    broken = []
    for page in [*CHECKOUT.glob("*.md"), *MANUAL]:
        for target, anchor in links(page):
            if not target.exists():
                broken.append((page.name, target.name))
            elif anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                if anchor not in slugs:
                    broken.append((page.name, target.name, anchor))
    assert not broken


def test_a_link_to_a_module_names_something_in_it():
    pattern = r"\[`([\w.]+)`\]\(([^)]*bros_core[^)]*\.py)\)"
    pages = [CHECKOUT / "CONTRIBUTING.md", CHECKOUT / "docs/explanation/hessian-vector-products.md"]
    for page in pages:
        found = re.findall(pattern, page.read_text())
        assert found
        for name, path in found:
            words = re.findall(r"\w+", (page.parent / path).read_text())
            assert path.endswith(name) or set(name.split(".")) <= set(words), (page.name, name)


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in MANUAL} <= dict(links(CHECKOUT / "README.md")).keys()


def test_the_generated_pages_are_current():
    command = [sys.executable, CHECKOUT / "scripts/generate-reference", "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def public_callables(package):
    """Each function and method, and the client, whose docstring describes its constructor."""
    for name in package.__all__:
        value = getattr(package, name)
        if inspect.isfunction(value) or value is bros_client.Client:
            yield name, value
        if inspect.isclass(value):
            for method, function in vars(value).items():
                if inspect.isfunction(function) and not method.startswith(("_", "model_")):
                    yield f"{name}.{method}", function


@pytest.mark.parametrize("package", [bros_core, bros_client], ids=lambda package: package.__name__)
def test_public_docstrings_name_their_arguments(package):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
    for name, function in public_callables(package):
        assert function.__doc__, name
        documented = [
            argument.name.lstrip("*")
            for section in griffe.Docstring(function.__doc__).parse("google", warnings=False)
            if section.kind is griffe.DocstringSectionKind.parameters
            for argument in section.value
        ]
        arguments = [each for each in inspect.signature(function).parameters if each != "self"]
        assert documented == arguments, name
