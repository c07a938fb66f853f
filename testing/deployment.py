"""Real `bros` processes that share one configuration."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from bros_client._http import Client
from testing.servers import refuse_if_quick
from testing.waiting import DEADLINE_SECONDS, eventually

BROS = str(Path(sys.executable).with_name("bros"))


def is_gone(process):
    # Without an init process that reaps, an orphan that has exited stays a zombie.
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Deployment(ExitStack):
    def __init__(self, folder, **settings):
        super().__init__()
        self.folder = folder
        self.home = folder / "home"
        self.environment = os.environ | {
            f"BROS_{name.upper()}": str(value)
            for name, value in {"home": self.home, **settings}.items()
        }
        self.log = folder / "processes.log"
        self.log.touch()

    def run(self, *arguments):
        return subprocess.run(
            [BROS, *map(str, arguments)],
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=DEADLINE_SECONDS,
        )

    def start(self, *arguments):
        with self.log.open("ab") as errors:
            process = psutil.Popen(
                [BROS, *map(str, arguments)],
                env=self.environment,
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                # Tests started as a shell's background job would pass on an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.enter_context(process)
        self.callback(_kill, process)
        return process

    def serve(self, *arguments):
        refuse_if_quick("a server")
        self.server = self.start("serve", "--port", 0, *arguments)
        announcement = self.server.stdout.readline()
        assert announcement, self.log.read_text()
        self.environment["BROS_URL"] = announcement.split()[-1]
        self.client = self.enter_context(Client(self.environment["BROS_URL"]))
        return self.server

    def get(self, path):
        return self.client._http.get(path).raise_for_status().content

    def checkpoints(self, job):
        return json.loads(self.get(f"/v1/jobs/{job['id']}/checkpoints"))["items"]

    def until(self, job, condition):
        """Wait until the job's latest document meets the condition, and return that document."""

        def met():
            latest = self.client.job(job["id"])
            assert condition(latest) or not latest["finished_at"], latest
            return latest if condition(latest) else None

        return eventually(met, self.log.read_text)

    def until_ended(self, job):
        return self.until(job, lambda latest: latest["finished_at"])

    def until_training(self, job, attempt=1):
        """Wait until this attempt has taken a step of its own."""
        first = self.until(job, lambda latest: latest["attempt"] == attempt)["step"]
        return self.until(job, lambda latest: latest["metrics"] and latest["step"] > first)


def _kill(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()
