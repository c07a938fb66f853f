"""Each part is made to fail, and a real Prometheus with our rules must name that part alone."""

import re
import time

from testing import disks, samples
from testing.compose import shipped_prometheus
from testing.deployment import Deployment
from testing.servers import Postgres, Redis
from testing.waiting import eventually


def test_each_alert_names_the_part_that_failed(tmp_path):
    with (
        Postgres() as postgres,
        Redis() as redis,
        disks.small_disk(tmp_path / "disk", 4) as disk,
        Deployment(
            tmp_path,
            database_url=postgres.url(),
            broker_url=redis.url,
            storage_url=disk,
            lease_seconds=3,
        ) as stack,
    ):
        stack.run("keys", "create", "p", "--role", "metrics", "--file", "prometheus.key")
        stack.serve()
        worker, address = stack.start("worker"), stack.client.url.removeprefix("http://")
        prometheus = stack.enter_context(
            shipped_prometheus(
                lambda text: (
                    re.sub("api:8000", address, text.replace("/run/bros", str(tmp_path)))
                    # The shipped interval leaves a scrape its default time.
                    .replace(
                        "    static",
                        "    scrape_interval: 10s\n    scrape_timeout: 10s\n    static",
                    )
                )
            )
        )

        def only(*names):
            eventually(lambda: prometheus.alerts() == set(names), lambda: str(prometheus.alerts()))

        eventually(lambda: prometheus.query("bros_workers") == [1])
        redis.stop()
        eventually(lambda: prometheus.query("bros_workers_cut_off") == [1])
        time.sleep(2)
        assert prometheus.alerts() == {"BrosBrokerDown"}
        redis.start()
        filler = disks.fill(disk)
        only("BrosStorageFull")
        filler.unlink()
        with postgres.frozen():
            only("BrosDatabaseDown")
        worker.kill()
        key = stack.run("keys", "create", "me").stdout.strip()
        stack.client._http.headers["Authorization"] = f"Bearer {key}"
        stack.client.submit(samples.spec())
        only("BrosNoWorkers")
        stack.server.kill()
        only("BrosApiDown")
