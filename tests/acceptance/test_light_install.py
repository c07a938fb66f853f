"""The client alone, installed as the docs say into a new environment."""

import json
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
import typer

from bros_client._cli import app
from testing import samples
from testing.servers import require
from tests.support import files

CHECKOUT = Path(__file__).parents[2]
EARLIER = """
[project]
name = "bros-client"
version = "0.1.0"
scripts.bros = "bros_client._cli:main"

[tool.hatch.build.targets.wheel]
only-include = ["bros_light.pth"]
force-include."{checkout}/bros_client" = "bros_light/bros_client"
force-include."{checkout}/bros_core" = "bros_light/bros_core"
"""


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

    documented = re.search(
        r"^pip (install \S+)", (CHECKOUT / "docs/how-to/client.md").read_text(), re.M
    )
    run(*pip, *documented[1].split(), cwd=CHECKOUT)
    assert sum(path.lstat().st_size for path in home.rglob("*")) < 150e6
    assert "No module named 'torch'" in run(python, "-c", "import torch", status=1)
    assert run(bros, "--version").strip() == project(CHECKOUT)["version"]

    listed = dict(re.findall(r"^  (\w+)  +(.*)", run(bros, "--help"), re.M))
    assert listed.keys() >= typer.main.get_command(app).commands.keys()
    remote = {name for name, summary in listed.items() if "full install" not in summary}
    assert remote == {
        "submit",
        "estimate",
        "report",
        "sweep",
        "audit",
        "jobs",
        "datasets",
        "sweeps",
    }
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

    run(require("uv"), "pip", "install", "--python", python, "datasets", "pillow", "pytest")
    script = folder / "test_user.py"
    script.write_text((CHECKOUT / "tests/support/light_user.py").read_text())
    embedded.environment |= {"HF_HOME": str(folder / "hub"), "HF_HUB_OFFLINE": "1"}
    assert "3 passed" in run(python, "-m", "pytest", script)


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    """The client's, the full one, and the client as earlier releases laid it out."""
    folder = tmp_path_factory.mktemp("wheels")
    earlier = folder / "earlier"
    earlier.mkdir()
    (earlier / "bros_light.pth").write_text("bros_light\n")
    (earlier / "pyproject.toml").write_text(EARLIER.format(checkout=CHECKOUT.as_posix()))
    built = {}
    for name, source in {
        "bros-client": CHECKOUT / "client",
        "bros": CHECKOUT,
        "pth": earlier,
    }.items():
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder / name]
        subprocess.run(build, cwd=source, check=True, capture_output=True)
        [built[name]] = (folder / name).glob("*.whl")
    return built


class Environment:
    """It borrows our dependencies, but not our editable install."""

    def __init__(self, home, wheels):
        venv.create(home, symlinks=True)
        self._home, self._wheels = home, wheels
        self.packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": home}))
        borrowed = home / "borrowed"
        borrowed.mkdir()
        for path in Path(sysconfig.get_path("purelib")).iterdir():
            if "bros" not in path.name:
                (borrowed / path.name).symlink_to(path)
        (self.packages / "dependencies.pth").write_text(str(borrowed))

    def run(self, program, *arguments):
        command = [self._home / "bin" / program, *arguments]
        return subprocess.check_output(command, cwd=self._home, text=True)

    def install(self, *names):
        # pip installs a folder again though its version is the same, and a wheel only if told to.
        options = ["--no-deps", "--no-index", "--no-compile", "--force-reinstall"]
        for name in names:
            self.run("python", "-m", "pip", "install", *options, self._wheels[name])

    def uninstall(self, name):
        self.run("python", "-m", "pip", "uninstall", "--yes", name)

    def kind(self):
        return "bros-client" if "full install" in self.run("bros", "--help") else "bros"


@pytest.fixture
def environment(tmp_path, wheels):
    return Environment(tmp_path, wheels)


def test_the_clients_wheel_is_a_part_of_the_full_one(wheels):
    def contents(name):
        with zipfile.ZipFile(wheels[name]) as wheel:
            return {each: wheel.read(each) for each in wheel.namelist() if ".dist-info" not in each}

    full = contents("bros")
    shared = {name: full[name] for name in full if name.startswith(("bros_client/", "bros_core/"))}
    assert contents("bros-client") == shared


@pytest.mark.parametrize(("first", "second"), [("bros-client", "bros"), ("bros", "bros-client")])
def test_both_in_either_order_and_then_one_alone(environment, first, second):
    environment.install(first, second)
    assert environment.kind() == "bros"
    environment.uninstall(second)
    environment.install(first)
    assert environment.kind() == first


def test_an_earlier_client_gives_way_to_either(environment):
    environment.install("pth", "bros")
    assert environment.kind() == "bros"
    environment.uninstall("bros")
    (environment.packages / "bros_server").mkdir(exist_ok=True)
    environment.install("bros-client")
    assert environment.kind() == "bros-client"
    assert not (environment.packages / "bros_light.pth").exists()
