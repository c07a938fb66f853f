"""What Compose makes of its files, and the same services on this machine's loopback."""

import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from testing.servers import Prometheus, Redis, free_port, require

ROOT = Path(__file__).parents[1]


def compose(*arguments, folder=ROOT, **variables):
    environment = {"PATH": os.environ["PATH"], **variables}
    command = [require("docker-compose"), *arguments, "config", "--format", "json"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def services(*arguments, **options):
    finished = compose(*arguments, **options)
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)["services"]


class ComposeRedis(Redis):
    """With the service's own arguments."""

    def __init__(self, command):
        super().__init__()
        self.command = command

    @property
    def url(self):
        return f"redis://:{self.command[2]}@127.0.0.1:{self.port}/0"

    def arguments(self):
        return [*self.command[1:], "--bind", "127.0.0.1", "--port", self.port]


class Loopback:
    """Turns containers' names and ports into this machine's. `folders` does so for paths."""

    def __init__(self, database_url, redis, folders):
        self.port, self.grpc_port = free_port(), free_port()
        self._changes = {
            r"^postgresql://bros:\w+@postgres:5432/bros$": database_url,
            "redis:6379": f"127.0.0.1:{redis.port}",
            r"api(?=:)|^0\.0\.0\.0$": "127.0.0.1",
            r"(^|(?<=:))8000\b": str(self.port),
            "^50051$": str(self.grpc_port),
            **{pattern: str(folder) for pattern, folder in folders.items()},
        }

    def __call__(self, text):
        for pattern, local in self._changes.items():
            text = re.sub(pattern, local, text)
        return text

    def environment(self, service):
        return {name: self(value) for name, value in service["environment"].items() if value}


def shipped_prometheus(change):
    """With the deployment's own configuration and rules, but quicker."""
    folder = ROOT / "deploy" / "prometheus"
    config = yaml.safe_load(change((folder / "prometheus.yml").read_text()))
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(folder / name) for name in config["rule_files"]]
    return Prometheus("", config)


def dashboard_panels():
    for path in (ROOT / "deploy" / "grafana" / "dashboards").iterdir():
        yield from json.loads(path.read_text())["panels"]


def panel_queries(panel):
    queries = (target["expr"] for target in panel["targets"])
    return [each.replace("$__rate_interval", "1m").replace("$job", ".+") for each in queries]
