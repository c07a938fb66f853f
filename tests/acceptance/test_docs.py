"""The commands of the README and the tutorials, as printed."""

import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from testing.deployment import BROS
from testing.servers import require

CHECKOUT = Path(__file__).parents[2]
TUTORIALS = CHECKOUT / "docs/tutorials"
QUICKSTART = TUTORIALS / "quickstart.md"


def blocks(page):
    found = re.findall(r"```(sh|python)\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, textwrap.dedent(code)) for language, code in found]


def follow(deployment, steps):
    (deployment.folder / "examples").symlink_to(CHECKOUT / "examples")
    deployment.environment["PATH"] = f"{Path(BROS).parent}:{deployment.environment['PATH']}"
    printed = []
    for language, code in steps:
        if code == "bros serve\n":
            deployment.serve()
            continue
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        options = {"cwd": deployment.folder, "env": deployment.environment, "timeout": 900}
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == 0, code + done.stderr
        printed.append(done.stdout)
    return printed


def test_the_readme_posts_a_job_with_curl(embedded):
    require("curl")
    readme = CHECKOUT / "README.md"
    (_, setup), (_, serve), (_, post) = blocks(readme)
    assert [line.split()[0] for line in setup.splitlines()] == ["scripts/demo", "scripts/test"]
    program, command, *options = shlex.split(serve)
    assert (program, command) == (".venv/bin/bros", "serve")
    embedded.serve(*options)
    embedded.environment["no_proxy"] = "127.0.0.1"
    post = post.replace("http://127.0.0.1:8000", embedded.environment["BROS_URL"])
    control = post.replace('{"task"', '{"solver": "none", "task"')

    real, real_control = map(json.loads, follow(embedded, [("sh", post), ("sh", control)]))

    text = readme.read_text()
    shown = json.loads(re.search(r"```json\n(.*?)```", text, re.DOTALL)[1])
    assert shown.keys() == real.keys()
    assert shown["metrics"] == pytest.approx(real["metrics"], rel=0.03, abs=0.001)
    assert shown["versions"].keys() == real["versions"].keys()
    assert shown["artifacts"] == [
        file | {"size_bytes": pytest.approx(file["size_bytes"], rel=0.2)}
        for file in real["artifacts"]
    ]
    for field in ("hyperparameter_columns", "hyperparameter_rows", "warnings"):
        assert shown[field] == real[field]
    # Time, memory and the device depend on the machine and its build of torch.
    assert all(type(shown[field]) is type(real[field]) for field in shown)
    quoted = [float(percent) / 100 for percent in re.findall(r"gets\s([\d.]+)%", text)]
    accuracies = [result["metrics"]["test_accuracy"] for result in (real, real_control)]
    assert quoted == pytest.approx(accuracies, abs=0.02)


def test_the_quickstart(embedded):
    (_, install), *steps = blocks(QUICKSTART)
    assert install.startswith("scripts/setup")
    cleaned, client, sweep = follow(embedded, steps)
    # One in eight of 1,200 is made wrong.
    assert 120 < int(re.search(r"disputes (\d+) of 1,200", cleaned)[1]) < 180
    assert len(re.findall(r"T-\d{4}", cleaned)) == 10 and "suspicion" in client
    assert re.findall(r"^ *(bros|none) ", sweep, re.MULTILINE) == ["bros", "none"]
    assert b"<title>BROS" in embedded.get("/")


@pytest.mark.parametrize(
    "page", sorted({*TUTORIALS.glob("*.md")} - {QUICKSTART}), ids=lambda page: page.stem
)
def test_a_tutorial_with_fewer_steps(embedded, page, models):
    def lighter(code):
        code = code.replace("distilbert/distilgpt2", str(models / "gpt2"))
        code = code.replace("--tokens 100k", "--tokens 20k --proxy-tokens 1k")
        return re.sub(r"(steps:?) \d+", r"\1 2", code)

    steps = [(kind, lighter(code)) for kind, code in blocks(page)]
    assert all(follow(embedded, [("sh", "python examples/sample_data.py"), *steps])[1:])
