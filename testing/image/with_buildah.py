"""The image's services under buildah. PostgreSQL, Redis and Prometheus are this machine's."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import psutil

from testing.compose import ComposeRedis, Loopback, services, shipped_prometheus
from testing.image.building import IMAGE, Buildah
from testing.image.stack import Stack
from testing.servers import Postgres
from testing.waiting import DEADLINE_SECONDS, eventually

USER = 10001


class Containers:
    def __init__(self, buildah, container, stack, here, volumes):
        self._buildah, self._container, self._stack = buildah, container, stack
        self._here, self._volumes = here, volumes

    def _command(self, name, words):
        service, options = self._stack[name], ["--isolation", "chroot", "--network", "host"]
        options += [f"--env={key}={v}" for key, v in self._here.environment(service).items()]
        for volume in service["volumes"]:
            # Docker gives a new volume the owner that its folder has in the image.
            (folder := self._volumes / volume["source"]).mkdir(parents=True, exist_ok=True)
            os.chown(folder, USER, USER)
            options.append(f"--volume={folder}:{volume['target']}")
        words = map(self._here, words or service["command"])
        return [*self._buildah.command, "run", *options, self._container, "--", *words]

    def run(self, name, *words):
        return subprocess.check_output(self._command(name, words), text=True)

    def is_healthy(self, name):
        check = self._command(name, self._stack[name]["healthcheck"]["test"][1:])
        return subprocess.run(check, capture_output=True).returncode == 0

    @contextmanager
    def started(self, name):
        process = psutil.Popen(self._command(name, ()), stdin=subprocess.DEVNULL)
        try:
            eventually(lambda: self.is_healthy(name))
            yield
        finally:
            # As Docker does, signal the container's own first process.
            own = [each for each in process.children(recursive=True) if each.uids().real == USER]
            for each in [each for each in own if each.name() == "bros"][:1] or [process]:
                each.send_signal(signal.SIGTERM)
            status = process.wait(DEADLINE_SECONDS)
        assert status == 0, f"{name} stopped with status {status}"


@contextmanager
def running(env_file, folder, store):
    stack, buildah = services("--env-file", env_file, "-f", "docker-compose.yml"), Buildah(store)
    buildah.build()
    with ExitStack() as started:
        container = buildah("from", "--pull=never", IMAGE)
        started.callback(buildah, "rm", container)
        redis = started.enter_context(ComposeRedis(stack["redis"]["command"]))
        here = Loopback(started.enter_context(Postgres()).url(), redis, {})
        containers = Containers(buildah, container, stack, here, volumes := folder / "volumes")
        assert containers.run("api", "id", "-u").strip() == str(USER)
        for name in ("migrate", "scrape-key"):
            containers.run(name)
        for name in ("api", "worker"):
            started.enter_context(containers.started(name))
        key_folder = str(volumes / "scrape-key")
        prometheus = shipped_prometheus(lambda text: here(text).replace("/run/bros", key_folder))
        yield Stack(
            f"http://127.0.0.1:{here.port}",
            lambda *words: containers.run("api", "bros", *words),
            started.enter_context(prometheus).query,
        )
