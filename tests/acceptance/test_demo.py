"""`bros demo`, installed as a user would install it, and interrupted."""

import os
import re
import shutil
import signal
import site
import subprocess
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from testing.deployment import is_gone
from testing.servers import free_port, require
from testing.waiting import DEADLINE_SECONDS, eventually

CHECKOUT = Path(__file__).parents[2]
PACKAGES = ["bros_client", "bros_core", "bros_server", "service", "worker"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """The working tree, with its uncommitted changes."""
    generated = ".venv", "node_modules", ".*_cache", ".hypothesis", "__pycache__"
    ignored = shutil.ignore_patterns(".git", *generated)
    return shutil.copytree(CHECKOUT, tmp_path / "source", ignore=ignored)


@pytest.fixture
def python(tmp_path):
    """A new environment that borrows our dependencies, but not our editable install."""
    folder = tmp_path / "environment"
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": folder}))
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    return folder / "bin" / "python"


def build_wheel(python, source):
    run(python, "-m", "build", "--no-isolation", source)
    [wheel] = (source / "dist").glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert sorted({name.split("/")[0] for name in names if ".dist-info" not in name}) == PACKAGES
    return wheel


def commit_to_git(_python, source):
    git = [require("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    isolated = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *arguments, cwd=source, env=isolated)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize(
    ("package", "options"), [(build_wheel, []), (commit_to_git, ["--steps", "600"])]
)
def test_the_demo_works_outside_the_checkout(package, options, python, source, tmp_path):
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *offline, package(python, source))
    shutil.rmtree(source)
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    nowhere = f"127.0.0.1:{free_port()}"
    environment = os.environ | {
        "TMPDIR": str(scratch),
        "BROS_HOME": str(scratch / "home"),
        "BROS_DATABASE_URL": f"postgresql://{nowhere}/bros",
        "BROS_BROKER_URL": f"redis://{nowhere}",
        "http_proxy": f"http://{nowhere}",
        "no_proxy": "",
    }
    where = run(python, "-c", "import service; print(service.__file__)", cwd=scratch)
    assert where.startswith(str(python.parents[1]))

    output = run(python.with_name("bros"), "demo", *options, cwd=scratch, env=environment)

    ours, control = map(float, re.findall(r"weights +([\d.]+)% +\d+ MiB", output))
    assert ours > control
    assert "most suspicious" in output
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(embedded, tmp_path, number):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    embedded.environment["TMPDIR"] = str(scratch)
    demo = embedded.start("demo")
    eventually(lambda: list(scratch.glob("*/storage/staging/*-1")) and demo.children(True)[1:])
    started = demo.children(recursive=True)
    demo.send_signal(number)
    status = demo.wait(DEADLINE_SECONDS)
    eventually(lambda: all(map(is_gone, started)))
    if number != signal.SIGKILL:
        assert status == 128 + number
        assert list(scratch.iterdir()) == []
        assert "Traceback" not in embedded.log.read_text()
