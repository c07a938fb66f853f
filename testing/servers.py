"""Throwaway PostgreSQL, Redis, S3 and Prometheus servers on free loopback ports."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import pytest
import redis

from testing.waiting import DEADLINE_SECONDS, eventually

TOOLS = Path(__file__).parents[1] / ".tools" / "bin"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def give_up(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def refuse_if_quick(what):
    if "TEST_QUICK" in os.environ:
        pytest.fail(f"A quick test must not start {what}. Mark it as slow.")


def require(program):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
    # Only root has /usr/sbin on its PATH.
    folders = [Path(sys.executable).parent, TOOLS, *os.get_exec_path(), "/usr/sbin"]
    installed = shutil.which(program, path=os.pathsep.join(map(str, folders)))
    if path := debian[-1] if debian else installed:
        return str(path)
    return give_up(f"{program} is not installed. On Debian, run scripts/install-servers.")


def self_signed(folder):
    """A key, and a certificate that is valid for 127.0.0.1 alone."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [require("openssl"), *request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return key, certificate


class Server:
    program = None
    stop_signal = signal.SIGTERM

    def __init__(self):
        refuse_if_quick(self.program)
        self.executable = require(self.program)
        self.port = free_port()
        self.process = None
        self.identity = {}

    def __enter__(self):
        # Not under pytest's folder, which only its owner can enter.
        self.folder = Path(tempfile.mkdtemp(prefix=f"bros-test-{self.program}-"))
        try:
            self.prepare()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def prepare(self):
        pass

    def start(self):
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [self.executable, *map(str, self.arguments())],
                stdout=output,
                stderr=output,
                cwd=self.folder,
                **self.identity,
            )

        def ready():
            assert self.process.poll() is None, log.read_text()
            try:
                return self.answers()
            except (psycopg.OperationalError, redis.ConnectionError, httpx.TransportError):
                return False

        eventually(ready, log.read_text)

    @contextmanager
    def frozen(self):
        """Its connections stay open, and nothing on them is answered."""
        (leader := psutil.Process(self.process.pid)).suspend()
        processes = [leader, *leader.children(recursive=True)]
        try:
            for each in processes:
                with suppress(psutil.NoSuchProcess):
                    each.suspend()
            yield
        finally:
            for each in processes:
                with suppress(psutil.NoSuchProcess):
                    each.resume()

    def stop(self):
        if self.process:
            self.process.send_signal(self.stop_signal)
            self.process.wait(DEADLINE_SECONDS)


class Postgres(Server):
    program = "postgres"
    # On SIGTERM it would wait for its clients to leave.
    stop_signal = signal.SIGINT

    def prepare(self):
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            self.identity = {"user": "nobody"}
            shutil.chown(self.folder, "nobody")
        options = ["--username=bros", "--auth=trust", "--no-sync", "--no-locale", "-E", "UTF8"]
        subprocess.run(
            [require("initdb"), *options, "data"],
            cwd=self.folder,
            stdout=subprocess.DEVNULL,
            check=True,
            **self.identity,
        )

    def arguments(self):
        # Not UTC, so that a time read without its zone shows up as wrong.
        zone = ["-c", "timezone=Asia/Tokyo"]
        return ["-D", "data", "-F", "-h", "127.0.0.1", "-p", self.port, "-k", "", *zone]

    def url(self, database="postgres"):
        return f"postgresql://bros@127.0.0.1:{self.port}/{database}"

    def answers(self):
        with psycopg.connect(self.url()):
            return True

    def create_database(self):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


class Redis(Server):
    program = "redis-server"

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"

    def arguments(self):
        return ["--bind", "127.0.0.1", "--port", self.port, "--save", ""]

    def answers(self):
        with redis.Redis.from_url(self.url) as client:
            return client.ping()

    def length(self, queue):
        with redis.Redis.from_url(self.url) as client:
            return client.llen(queue)


class S3(Server):
    program = "moto_server"
    url = "s3://bucket/bros"

    @property
    def environment(self):
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "no_proxy": "127.0.0.1",
        }

    def arguments(self):
        return ["--host", "127.0.0.1", "--port", self.port]

    def answers(self):
        return self.request("PUT").is_success

    def names(self):
        return re.findall("<Key>(.*?)</Key>", self.request("GET").text)

    def request(self, method, path="bucket", **options):
        url = f"http://127.0.0.1:{self.port}/{path}"
        return httpx.request(method, url, trust_env=False, **options)


class Prometheus(Server):
    program = "prometheus"

    def __init__(self, target_url, config=None):
        super().__init__()
        self.config = config
        self.target = target_url.removeprefix("http://")

    def prepare(self):
        job = {"job_name": "bros", "static_configs": [{"targets": [self.target]}]}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        (self.folder / "config.yml").write_text(json.dumps(self.config or config))

    def arguments(self):
        address = f"--web.listen-address=127.0.0.1:{self.port}"
        return ["--config.file=config.yml", "--storage.tsdb.path=data", address]

    def answers(self):
        return self._get("/-/ready").is_success

    def query(self, expression):
        series = self._get("/api/v1/query", query=expression).json()["data"]["result"]
        return [float(each["value"][1]) for each in series]

    def alerts(self):
        """The names of those that fire, or would if their cause lasted."""
        alerts = self._get("/api/v1/alerts").json()["data"]["alerts"]
        return {each["labels"]["alertname"] for each in alerts}

    def _get(self, path, **params):
        return httpx.get(f"http://127.0.0.1:{self.port}{path}", params=params, trust_env=False)
