"""The whole Compose file, as a project with an image, ports and volumes of its own."""

import json
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

from testing.compose import ROOT, services
from testing.image.stack import Stack

PROJECT = "bros-check"


@contextmanager
def running(env_file):
    stack = services("--env-file", env_file, "-f", "docker-compose.yml", "-p", PROJECT)
    # So that a deployment on this machine keeps its image and its ports.
    lines = ["services:"]
    for name, service in stack.items():
        changes = [f"image: {PROJECT}"] * (service["image"] == "bros")
        changes += ['ports: !override ["127.0.0.1::8000"]'] * (name == "api")
        changes += ["ports: !override []"] * (name == "grafana")
        lines.append(f"  {name}: {{{', '.join(changes)}}}")
    (override := env_file.with_name("override.yml")).write_text("\n".join(lines))
    files = ["-f", "docker-compose.yml", "-f", override]

    def compose(*arguments):
        command = ["docker", "compose", "-p", PROJECT, "--env-file", env_file, *files, *arguments]
        return subprocess.run(
            command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    def query(expression):
        url = f"http://127.0.0.1:9090/api/v1/query?{urlencode({'query': expression})}"
        answer = json.loads(compose("exec", "-T", "prometheus", "wget", "-qO-", url))
        return [float(each["value"][1]) for each in answer["data"]["result"]]

    try:
        compose("build")
        compose("up", "--detach", "--wait")
        yield Stack(
            f"http://{compose('port', 'api', '8000').strip()}",
            lambda *words: compose("run", "--rm", "--no-deps", "-T", "api", "bros", *words),
            query,
        )
    finally:
        compose("down", "--volumes")
