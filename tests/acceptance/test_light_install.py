"""The client alone, installed as the docs say into a new environment."""

import json
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import typer

from bros_client._cli import app
from tests.support import files, samples

CHECKOUT = Path(__file__).parents[2]


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text())["project"]


def test_it_asks_for_the_same_releases_as_the_full_package():
    light, full = project(CHECKOUT / "client"), project(CHECKOUT)
    assert set(light["dependencies"]) < set(full["dependencies"])
    assert all(light[field] == full[field] for field in ("requires-python", "scripts"))


def test_the_client_alone(embedded):
    folder, home = embedded.folder, embedded.folder / "light"
    venv.create(home, symlinks=True)
    python, bros = home / "bin/python", home / "bin/bros"
    pip = [sys.executable, "-m", "pip", "--python", python]

    def run(*command, status=0, cwd=folder):
        options = {"cwd": cwd, "env": embedded.environment, "timeout": 600}
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    documented = re.search(r"^pip (install \S+)", (CHECKOUT / "docs/client.md").read_text(), re.M)
    run(*pip, *documented[1].split(), cwd=CHECKOUT)
    assert sum(path.lstat().st_size for path in home.rglob("*")) < 150e6
    assert "No module named 'torch'" in run(python, "-c", "import torch", status=1)
    assert run(bros, "--version").strip() == project(CHECKOUT)["version"]

    listed = dict(re.findall(r"^  (\w+)  +(.*)", run(bros, "--help"), re.M))
    assert listed.keys() >= typer.main.get_command(app).commands.keys()
    remote = {name for name, summary in listed.items() if "full install" not in summary}
    assert remote == {"submit", "estimate", "sweep", "audit", "jobs", "datasets", "sweeps"}
    (folder / "job.yaml").write_text(json.dumps(samples.spec()))
    for arguments in ("clean absent.csv --label y", "keys create me", "estimate job.yaml"):
        said = run(bros, *arguments.split(), status=1)
        assert re.fullmatch(r"Error: .* needs the full install, so run `pip install \.`.*\n", said)

    embedded.serve()
    for name in ("pets/cat/1.png", "pets/dog/1.png"):
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(files.image(0))
    spec = json.loads(run(bros, "datasets", "upload", "pets"))["suggested_spec"]
    (folder / "job.yaml").write_text(f"# Modèle\n{json.dumps(spec)}", encoding="cp1252")
    assert "peak on" in run(bros, "estimate", "job.yaml")
    job = json.loads(run(bros, "submit", "job.yaml"))["id"]
    run(bros, "jobs", "cancel", job)
    assert job in run(bros, "jobs", "list")
    # A user's own module may have the name of one of the server's.
    (folder / "service.py").write_text("raise SystemExit('not this one')")
    program = f"from bros_client import Client; Client().job('{job}').history()"
    assert "pip install pandas" in run(python, "-c", program, status=1)

    run(*pip, "install", "--no-compile", "datasets", "pillow", "pytest")
    script = folder / "test_user.py"
    script.write_text((CHECKOUT / "tests/support/light_user.py").read_text())
    embedded.environment |= {"HF_HOME": str(folder / "hub"), "HF_HUB_OFFLINE": "1"}
    assert "3 passed" in run(python, "-m", "pytest", script)

    where = [python, "-c", "import bros_client; print(bros_client.__file__)"]
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=CHECKOUT)
    run(*pip, "install", "--no-deps", "--no-compile", *folder.glob("*.whl"))
    assert "bros_light" not in run(*where)
    run(*pip, "uninstall", "--yes", "bros")
    assert "bros_light" in run(*where)
