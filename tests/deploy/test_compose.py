"""The compose files, and their commands as plain processes. No container is run."""

import json
import os
import re
import shlex
import shutil
import statistics
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from unittest import mock

import pytest
import yaml

from bros_client._http import Client
from service._grpc.schema import SERVICE
from service._settings import load_settings
from testing import samples
from testing.compose import (
    ROOT,
    ComposeRedis,
    Loopback,
    compose,
    dashboard_panels,
    panel_queries,
    services,
    shipped_prometheus,
)
from testing.deployment import Deployment
from testing.servers import require
from testing.waiting import eventually
from tests.acceptance.test_docs import blocks
from tests.support.transports import ROUTES, Grpc

MAIN, GPU = "docker-compose.yml", "deploy/compose.gpu.yml"
HUB, NODE = "deploy/compose.hub.yml", "deploy/compose.node.yml"


@pytest.fixture
def env_file(tmp_path):
    subprocess.run([ROOT / "scripts" / "make-env", path := tmp_path / "env"], check=True)
    return path


def with_files(env_file, *files):
    return ["--env-file", env_file, *(part for file in files for part in ("-f", file))]


def test_there_is_no_default_password(env_file):
    passwords = env_file.read_text()
    subprocess.run([ROOT / "scripts" / "make-env", env_file], check=True)
    assert env_file.read_text() == passwords
    assert len(set(re.findall(r"=(\w{48})\n", passwords))) == 3
    for line in re.findall(".*PASSWORD.*", passwords):
        env_file.write_text(passwords.replace(line, ""))
        assert "make-env" in compose(*with_files(env_file, MAIN)).stderr


def test_only_a_new_deployment_shares_its_workers(env_file):
    def settings():
        environment = services(*with_files(env_file, MAIN))["api"]["environment"]
        with mock.patch.dict(os.environ, {k: v for k, v in environment.items() if v}):
            found = load_settings()
        assert found.private_data == found.fair_share
        return found.fair_share, found.max_priority_by_role, found.max_queued_jobs_by_role

    assert settings() == (True, {"member": 0}, {"member": 1000})
    env_file.write_text("\n".join(re.findall(".*PASSWORD.*", env_file.read_text())))
    subprocess.run([ROOT / "scripts" / "make-env", env_file], check=True)
    assert settings() == (False, {}, {})


def test_each_service_is_checked_and_open_only_on_loopback(env_file):
    for name, service in services(*with_files(env_file, MAIN)).items():
        assert "healthcheck" in service or service["restart"] == "no", name
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ())), name
        for volume in service.get("volumes", ()):
            assert volume["type"] == "volume" or Path(volume["source"]).exists()


@pytest.mark.parametrize("gpu", [[], [GPU]])
@pytest.mark.parametrize("files", [[MAIN], [MAIN, HUB], [NODE]])
def test_compose_takes_each_combination(env_file, files, gpu):
    hub = {"BROS_HUB": "192.0.2.1", "BROS_STORAGE_URL": "s3://bucket/bros"}
    worker = services(*with_files(env_file, *files, *gpu), **hub)["worker"]
    assert worker["command"] == ["bros", "worker"]
    assert worker["environment"]["BROS_FAIR_SHARE"] == "true"
    devices = worker.get("deploy", {}).get("resources", {}).get("reservations", {}).get("devices")
    assert [each["capabilities"] for each in devices or ()] == [["gpu"]] * len(gpu)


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
        stack = services(folder=self.folder)
        assert named <= stack.keys()
        return stack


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


def test_panels_that_colour_by_value_have_thresholds_of_their_own():
    """Grafana's default is green below 80 and red from there, whatever the unit."""
    source = (ROOT / "deploy/grafana/provisioning/datasources/prometheus.yml").read_text()

    def colour(panel, value):
        default = [{"color": "green", "value": None}, {"color": "red", "value": 80}]
        steps = panel["fieldConfig"]["defaults"].get("thresholds", {}).get("steps", default)
        return [s["color"] for s in steps if s["value"] is None or s["value"] <= value][-1]

    for panel in dashboard_panels():
        assert panel["datasource"]["uid"] == yaml.safe_load(source)["datasources"][0]["uid"]
        if panel["title"].endswith(" up") or panel["title"] == "Workers":
            assert (colour(panel, 0), colour(panel, 1)) == ("red", "green")
        elif panel["type"] in ("stat", "gauge", "bargauge"):
            assert colour(panel, 2**30) != "red", panel["title"]


def test_latency_panels_leave_out_every_stream():
    queries = {p["title"].split(",")[0]: panel_queries(p)[0] for p in dashboard_panels()}
    calls, routes = (
        re.search('!~"(.*?)"', queries[f"{api} latency"])[1] for api in ("gRPC", "REST")
    )
    for method in SERVICE.methods:
        is_stream = method.client_streaming or method.server_streaming
        assert bool(re.fullmatch(calls, method.name)) == is_stream, method.name
        if is_stream and method.name != "GetMetrics":
            assert re.fullmatch(routes, ROUTES[method.name][1])


def test_the_panel_of_a_jobs_time_says_that_it_counts_the_start():
    [panel] = [p for p in dashboard_panels() if "result_duration" in "".join(panel_queries(p))]
    assert "start-up" in panel["title"]


def test_the_services_run_and_every_dashboard_query_has_data(env_file, postgres, tmp_path):
    stack = services(*with_files(env_file, MAIN))
    with ExitStack() as running:
        redis = running.enter_context(ComposeRedis(stack["redis"]["command"]))
        deployment = running.enter_context(Deployment(tmp_path))
        here = Loopback(postgres.create_database(), redis, {r"/(var/lib|run)/bros": tmp_path})
        inherited, port, grpc_port = deployment.environment, here.port, here.grpc_port

        def command(name):
            deployment.environment = inherited | here.environment(stack[name])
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

        prometheus = running.enter_context(shipped_prometheus(here))
        client = running.enter_context(Client(f"http://127.0.0.1:{port}", key))
        call = running.enter_context(closing(Grpc(f"127.0.0.1:{grpc_port}")))
        call.key = key
        call("SubmitJob", spec=samples.spec())
        sources = client.upload(*samples.write_sources(tmp_path))
        mixture = client.submit(samples.mixture_spec(sources["id"], name='a "mix" (1)'))
        client.submit(samples.spec(steps=samples.ENDLESS, eval_every=100))
        missing = [query for panel in dashboard_panels() for query in panel_queries(panel)]

        def all_have_data():
            call("ListJobs")
            missing[:] = [q for q in missing if not any(v == v for v in prometheus.query(q))]
            return not missing

        eventually(all_have_data, lambda: "\n".join(missing))
        shares = sorted(row["weight"] for row in client.hyperparameters(mixture["id"]))
        named = 'bros_result_learned{column="weight", job_name=~"a .mix.*"}'
        assert sorted(prometheus.query(named)) == shares
        cleaning = list(client.jobs(task="data_cleaning"))[-1]["id"]
        table = list(client.hyperparameters(cleaning))
        learned = 'bros_result_learned{{task="data_cleaning", column="{}", name="{}"}}'.format
        median = statistics.median(row["weight"] for row in table)
        flagged = sum(row["label"] != row["suggested_label"] for row in table) / len(table)
        assert prometheus.query(learned("weight", "p50")) == pytest.approx([median])
        assert prometheus.query(learned("rows", "flagged")) == pytest.approx([flagged])
