"""TLS to a real Redis and PostgreSQL, and a bucket that refuses to delete."""

import shutil
from contextlib import closing

import pytest

from service._errors import ConfigurationError, UnavailableError
from service._settings import Settings
from service._storage import open_storage
from service._store import Database, open_store
from service._workers import Broker
from testing import samples
from testing.deployment import Deployment
from testing.servers import Postgres, Redis, free_port, self_signed
from testing.waiting import eventually


class SecureRedis(Redis):
    """The plain port stays open, for the test to look at the queue."""

    def prepare(self):
        self.tls_port = free_port()
        self.key, self.certificate = self_signed(self.folder)

    def arguments(self):
        files = ["--tls-cert-file", self.certificate, "--tls-key-file", self.key]
        tls = ["--tls-port", self.tls_port, "--tls-auth-clients", "no"]
        return [*super().arguments(), *tls, *files]

    def at(self, template):
        return template.format(port=self.tls_port, ca=f"ssl_ca_certs={self.certificate}")


@pytest.fixture(scope="module")
def redis():
    with SecureRedis() as server:
        yield server


@pytest.mark.parametrize(
    ("url", "refusal"),
    [
        ("rediss://127.0.0.1:{port}/0", "self.signed.*ssl_ca_certs=FILE"),
        ("rediss://127.0.0.1:{port}?ssl_check_hostname=false", "self.signed"),
        ("rediss://localhost:{port}/0?{ca}", "Hostname mismatch"),
        ("redis://localhost:{port}/0?{ca}", "Hostname mismatch"),
        ("rediss://127.0.0.1:{port}/0?{ca}", None),
        ("rediss://localhost:{port}/0?{ca}&ssl_check_hostname=false", None),
        ("rediss://localhost:{port}/0?ssl_cert_reqs=none", None),
        ("rediss://localhost:{port}/0?ssl_cert_reqs=CERT_NONE", None),
    ],
)
def test_redis_is_verified_unless_the_url_opts_out(redis, url, refusal):
    broker, waiting = Broker(redis.at(url)), redis.length("bros.gpu")
    if refusal:
        with pytest.raises(UnavailableError, match=refusal):
            broker.top_up("gpu", waiting + 1)
    else:
        broker.top_up("gpu", waiting + 1)
    assert redis.length("bros.gpu") == waiting + (not refusal)


@pytest.mark.parametrize("option", ["ssl_cert_reqs", "ssl_ca_certs"])
def test_a_bad_option_is_named(option):
    with pytest.raises(ConfigurationError, match=f"BROS_BROKER_URL: {option}"):
        Broker(f"rediss://127.0.0.1/0?{option}=nothing")


def test_a_worker_verifies_redis_too(redis, tmp_path):
    Broker(redis.url).top_up("cpu", 1)
    with Deployment(tmp_path, broker_url=redis.at("rediss://127.0.0.1:{port}/0")) as deployment:
        deployment.start("worker")
        eventually(lambda: "certificate verify failed" in deployment.log.read_text())
        assert redis.length("bros") == 1
        deployment.environment["BROS_BROKER_URL"] += redis.at("?{ca}")
        deployment.start("worker")
        eventually(lambda: redis.length("bros") == 0, deployment.log.read_text)


class SecurePostgres(Postgres):
    def prepare(self):
        super().prepare()
        for file in self_signed(self.folder):
            shutil.chown(file, self.folder.owner())

    def arguments(self):
        files = ["-c", "ssl_cert_file=../certificate.pem", "-c", "ssl_key_file=../key.pem"]
        return [*super().arguments(), "-l", *files]


def test_postgresql_is_verified_when_the_url_asks(tmp_path):
    def is_encrypted(url):
        database = Database(Settings(database_url=url).database)
        with closing(database), database.read() as connection:
            query = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
            return connection.exec_driver_sql(query).scalar()

    with SecurePostgres() as server:
        verified = f"{server.url()}?sslmode=verify-full&sslrootcert="
        own = verified + str(server.folder / "certificate.pem")
        assert is_encrypted(own) and is_encrypted(f"{server.url()}?sslmode=require")
        with pytest.raises(UnavailableError, match="does not match host name"):
            is_encrypted(own.replace("@127.0.0.1", "@localhost") + "&hostaddr=127.0.0.1")
        with pytest.raises(UnavailableError, match="certificate verify failed"):
            is_encrypted(verified + str(self_signed(tmp_path)[1]))


def test_a_file_that_the_bucket_keeps_is_removed_later(s3, tmp_path):
    storage = open_storage("s3://bucket/kept", tmp_path)
    with open_store(Settings(home=tmp_path).database) as store:
        job, _ = store.jobs.add(samples.filled_spec())
        for path in (f"artifacts/{job.id}/1/a", f"artifacts/{job.id}/1/b", f"artifacts/{job.id}0"):
            (file := tmp_path / "file").write_text("content")
            storage.publish(file, path)
        store.jobs.cancel(job.id)
        store.jobs.delete(job.id)
        rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
        rule["Resource"] = f"arn:aws:s3:::bucket/kept/artifacts/{job.id}/1/b"
        policy = {"Version": "2012-10-17", "Statement": [rule]}
        s3.request("PUT", "bucket?policy", json=policy).raise_for_status()

        with pytest.raises(UnavailableError, match=f"cannot be cleared of artifacts/{job.id}"):
            store.garbage.collect(storage.remove)

        s3.request("DELETE", "bucket?policy").raise_for_status()
        assert "b" in storage.names("artifacts")
        store.garbage.collect(storage.remove)
    assert storage.names("artifacts") == [f"{job.id}0"]
