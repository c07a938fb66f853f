"""Building the Dockerfile with no engine, and with no image to pull."""

import ast
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

from testing.compose import ROOT
from testing.servers import require

IMAGE = "bros-check"
_PACKAGES = "python3,python3-pip,python-is-python3,ca-certificates"
_PIP_SETTINGS = "cert", "find-links", "index-url", "default-timeout"


class Buildah:
    def __init__(self, store):
        self._store = store.absolute()
        folders = ["--root", self._store / "images", "--runroot", self._store / "state"]
        self.command = [require("buildah"), "--storage-driver", "vfs", *folders]

    def __call__(self, *arguments):
        finished = subprocess.run([*self.command, *arguments], check=True, stdout=subprocess.PIPE)
        return finished.stdout.decode().strip()

    def build(self):
        base = re.search(r"(?m)^FROM (\S+)", (ROOT / "Dockerfile").read_text())[1]
        settings = _pip_settings()
        if base not in self("images", "--format", "{{.Name}}:{{.Tag}}"):
            self._stand_in(base, settings)
        paths = {urlsplit(part).path for value in settings.values() for part in value.split()}
        mounts = [
            f"--volume={p}:{p}:ro" for p in paths if p[1:] and p[0] == "/" and Path(p).exists()
        ]
        options = ["--isolation", "chroot", "--network", "host", "--pull=never", *mounts]
        subprocess.run([*self.command, "build", *options, "--tag", IMAGE, ROOT], check=True)

    def _stand_in(self, name, pip_settings):
        """Debian's own Python, set up to install from where this machine does."""
        container = self("from", "scratch")
        root = Path(self("mount", container))
        bootstrap = [require("debootstrap"), "--variant=minbase", f"--include={_PACKAGES}"]
        subprocess.run([*bootstrap, "bookworm", root], check=True, stdout=subprocess.DEVNULL)
        for marker in root.glob("usr/lib/python3*/EXTERNALLY-MANAGED"):
            marker.unlink()
        lines = (f"{key} = {value}" for key, value in pip_settings.items())
        (root / "etc" / "pip.conf").write_text("\n".join(["[global]", *lines]))
        self("config", "--env", "PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin", container)
        self("commit", "--rm", container, name)


def _pip_settings():
    listing = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    found = re.findall(r"(?m)^.*\.([\w-]+)=(.*)$", listing)
    return {key: ast.literal_eval(value) for key, value in found if key in _PIP_SETTINGS}
