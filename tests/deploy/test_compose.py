"""The compose files, and their commands as plain processes. No container is run."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import yaml

from bros_client._http import Client
from testing import samples
from testing.deployment import Deployment
from testing.servers import Prometheus, Redis, free_port, require
from testing.waiting import eventually
from tests.acceptance.test_docs import blocks
from tests.support.transports import Grpc

ROOT = Path(__file__).parents[2]
MAIN, GPU = "docker-compose.yml", "deploy/compose.gpu.yml"


@pytest.fixture
def env_file(tmp_path):
    subprocess.run([ROOT / "scripts" / "make-env", path := tmp_path / "env"], check=True)
    return path


def compose(env_file, *files, **variables):
    command = [require("docker-compose"), "--env-file", env_file]
    command += [part for file in files for part in ("-f", file)]
    environment = {"PATH": os.environ["PATH"], **variables}
    return subprocess.run(
        [*command, "config"], cwd=ROOT, env=environment, capture_output=True, text=True
    )


def services(*arguments, **variables):
    finished = compose(*arguments, **variables)
    assert finished.returncode == 0, finished.stderr
    return yaml.safe_load(finished.stdout)["services"]


def test_there_is_no_default_password(env_file):
    passwords = env_file.read_text()
    subprocess.run([ROOT / "scripts" / "make-env", env_file], check=True)
    assert env_file.read_text() == passwords
    assert len(set(re.findall(r"=(\w{48})\n", passwords))) == 3
    for line in passwords.splitlines():
        env_file.write_text(passwords.replace(line, ""))
        assert "make-env" in compose(env_file, MAIN).stderr


def test_the_files_are_valid_alone_and_together(env_file):
    stack = services(env_file, MAIN)
    for name, service in stack.items():
        assert "healthcheck" in service or service["restart"] == "no", name
        assert all("127.0.0.1" in str(port) for port in service.get("ports", ())), name
        for volume in service.get("volumes", ()):
            assert not volume.startswith("/") or Path(volume.partition(":")[0]).exists()
    hub = {"BROS_HUB": "192.0.2.1", "BROS_STORAGE_URL": "s3://bucket/bros"}
    for files in ([MAIN, "deploy/compose.hub.yml", GPU], ["deploy/compose.node.yml", GPU]):
        worker = services(env_file, *files, **hub)["worker"]
        [gpus] = worker["deploy"]["resources"]["reservations"]["devices"]
        assert (gpus["capabilities"], worker["command"]) == (["gpu"], ["bros", "worker"])


class Machine:
    """A checkout in which the guide's commands are typed. Compose only says what it would run."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("deploy", "scripts"):
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / MAIN, folder)

    def run(self, *command):
        options = {"cwd": self.folder, "env": {"PATH": os.environ["PATH"]}, "text": True}
        return subprocess.run(command, capture_output=True, **options)

    def follow(self, block):
        """Returns the services, which every Compose command of the block must see alike."""
        named = set()
        for program, *words in (shlex.split(line, comments=True) for line in block.splitlines()):
            if program == "scripts/make-env":
                assert self.run(program, *words).returncode == 0
            elif program == "docker":
                # Then .env alone chooses the files and the project.
                assert not words[1].startswith("-") and "--scale" not in words
                assert words[1] != "run" or "--no-deps" in words
                named |= set(words) & {"api", "worker", "prometheus"}
        stack = self.services()
        assert named <= stack.keys()
        return stack

    def services(self):
        finished = self.run(require("docker-compose"), "config")
        assert finished.returncode == 0, finished.stderr
        return yaml.safe_load(finished.stdout)["services"]


def test_the_guide_keeps_gpus_ports_and_settings_through_an_upgrade(tmp_path):
    guide = ROOT / "docs/operations/deployment.md"
    start, gpus, shared, to_hub, to_node, upgrade = (code for _, code in blocks(guide))
    [override] = re.findall(r"```yaml\n(.*?)```", guide.read_text(), re.DOTALL)
    hub, node = Machine(tmp_path / "hub"), Machine(tmp_path / "node")
    (hub.folder / "docker-compose.override.yml").write_text(override)
    hub.follow(start)
    with (hub.folder / ".env").open("a") as env:
        env.write(shared + "BROS_WORKERS=2")
    assert "ports" not in hub.follow(gpus)["postgres"]
    first = hub.follow(to_hub)
    assert "copy of the hub's .env" in node.run("scripts/make-env", "--node").stderr
    shutil.copy(hub.folder / ".env", node.folder)
    other = node.follow(to_node)

    assert (hub.follow(upgrade), node.follow(upgrade)) == (first, other)
    assert list(other) == ["worker"]
    assert "@192.0.2.1:5432" in other["worker"]["environment"]["BROS_DATABASE_URL"]
    for stack in (first, other):
        assert stack["worker"]["deploy"]["resources"]["reservations"]["devices"]
    assert all("192.0.2.1" in str(first[name]["ports"]) for name in ("postgres", "redis"))
    assert first["worker"]["deploy"]["replicas"] == 2
    for name in ("api", "worker"):
        assert first[name]["environment"]["BROS_MAX_JOB_SECONDS"] == "86400"
    assert (hub.folder / ".env").stat().st_mode & 0o077 == 0


def test_the_image_copies_all_that_the_wheel_needs(tmp_path):
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        if line.startswith("COPY "):
            assert f"!{line.split()[1]}\n" in (ROOT / ".dockerignore").read_text()
            subprocess.run(["cp", "-r", ROOT / line.split()[1], tmp_path], check=True)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True
    )
    [wheel] = tmp_path.glob("dist/*.whl")
    for name in (b"service/proto/descriptors.binpb", b"migrations/versions/0002"):
        assert name in wheel.read_bytes()


def test_promtool_passes_the_rules():
    for arguments in (
        "check rules deploy/prometheus/alerts.yml",
        "test rules tests/deploy/alerts_test.yml",
    ):
        subprocess.run([require("promtool"), *arguments.split()], cwd=ROOT, check=True)


def dashboard_queries():
    grafana = ROOT / "deploy" / "grafana"
    provided = yaml.safe_load((grafana / "provisioning/datasources/prometheus.yml").read_text())
    for path in (grafana / "dashboards").iterdir():
        for panel in json.loads(path.read_text())["panels"]:
            assert panel["datasource"]["uid"] == provided["datasources"][0]["uid"]
            for target in panel["targets"]:
                yield target["expr"].replace("$__rate_interval", "1m").replace("$job", ".+")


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


def test_the_services_run_and_every_dashboard_query_has_data(env_file, postgres, tmp_path):
    stack, port, grpc_port = services(env_file, MAIN), free_port(), free_port()
    with ExitStack() as running:
        redis = running.enter_context(ComposeRedis(stack["redis"]["command"]))
        deployment = running.enter_context(Deployment(tmp_path))
        inherited, database = deployment.environment, postgres.create_database()

        def here(text):
            """Containers' names, ports and volumes become this machine's."""
            for pattern, local in {
                r"^postgresql://bros:\w+@postgres:5432/bros$": database,
                "redis:6379": f"127.0.0.1:{redis.port}",
                r"/(var/lib|run)/bros": str(tmp_path),
                r"api(?=:)|^0\.0\.0\.0$": "127.0.0.1",
                r"(^|(?<=:))8000\b": str(port),
                "^50051$": str(grpc_port),
            }.items():
                text = re.sub(pattern, local, text)
            return text

        def command(name):
            settings = stack[name]["environment"].items()
            deployment.environment = inherited | {k: here(v) for k, v in settings if v}
            assert stack[name]["command"][0] == "bros"
            return [here(word) for word in stack[name]["command"][1:]]

        def is_healthy(name):
            command(name)
            program, *words = map(here, stack[name]["healthcheck"]["test"][1:])
            check = [Path(sys.executable).with_name(program), *words]
            environment = deployment.environment | {"no_proxy": "127.0.0.1"}
            return subprocess.run(check, env=environment, capture_output=True).returncode == 0

        for name in ("migrate", "scrape-key", "scrape-key"):
            assert deployment.run(*command(name)).returncode == 0
        key = deployment.run("keys", "create", "me", "--role", "member").stdout.strip()
        listed = json.loads(deployment.run("keys", "list", "--json").stdout)
        assert sorted(each["role"] for each in listed) == ["member", "metrics"]
        assert not is_healthy("worker")
        deployment.start(*command("worker"))
        assert deployment.start(*command("api")).stdout.readline(), deployment.log.read_text()
        eventually(lambda: is_healthy("api") and is_healthy("worker"))

        config = yaml.safe_load(here((ROOT / "deploy/prometheus/prometheus.yml").read_text()))
        config["global"]["scrape_interval"] = "1s"
        config["rule_files"] = [str(ROOT / "deploy/prometheus" / f) for f in config["rule_files"]]
        prometheus = running.enter_context(Prometheus("", config))
        client = running.enter_context(Client(f"http://127.0.0.1:{port}", key))
        call = running.enter_context(closing(Grpc(f"127.0.0.1:{grpc_port}")))
        call.key = key
        call("SubmitJob", spec=samples.spec())
        client.submit(samples.spec(steps=samples.ENDLESS, eval_every=100))
        missing = list(dashboard_queries())

        def all_have_data():
            call("ListJobs")
            missing[:] = [q for q in missing if not any(v == v for v in prometheus.query(q))]
            return not missing

        eventually(all_have_data, lambda: "\n".join(missing))
