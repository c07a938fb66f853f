"""What can go wrong in a deployment."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil
from redis import Redis as RedisClient

from service._workers import Broker
from testing import disks
from testing.deployment import Deployment, is_gone
from testing.servers import Postgres, Redis
from testing.waiting import eventually

LEASE_SECONDS = 4
OF_WORKERS = {"kill_training": 80, "kill_worker": 60, "stop_worker": 60, "freeze_worker": 30}
OF_SERVERS = {
    "kill_api": 40,
    "stop_api": 40,
    "restart_postgresql": 100,
    "stop_postgresql_for_over_a_lease": 40,
    "freeze_postgresql_for_over_a_lease": 40,
    "fill_storage": 30,
    "restart_redis": 160,
    "flush_redis": 160,
    "repeat_messages": 160,
}
"""How often each comes in a thousand faults. The two kinds come side by side."""


class Faults:
    """Each public method is one, and leaves every part running again."""

    def __init__(
        self, deployment: Deployment, postgres: Postgres, redis: Redis, disk: Path
    ) -> None:
        self._deployment, self._postgres, self._redis, self._disk = (
            deployment,
            postgres,
            redis,
            disk,
        )
        self._workers = [deployment.start("worker") for _ in range(2)]
        self._seen: set[psutil.Process] = set()

    def _training(self) -> list[psutil.Process]:
        # One that starts while the database is away exits, and a service manager would restart it.
        for place, worker in enumerate(self._workers):
            if worker.poll() is not None:
                self._workers[place] = self._deployment.start("worker")
        found = [child for worker in self._workers for child in worker.children()]
        self._seen.update(found)
        return found

    def _furthest(self) -> tuple[psutil.Process, psutil.Process]:
        """The oldest training process and its worker. A young one has nothing to lose."""

        def find() -> object:
            with suppress(psutil.NoSuchProcess, ValueError):
                oldest = min(self._training(), key=psutil.Process.create_time)
                return oldest, next(w for w in self._workers if w.pid == oldest.ppid())

        return eventually(find)

    def kill_training(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._furthest()[0].kill()

    def kill_worker(self) -> None:
        self._replace_worker(psutil.Process.kill)

    def stop_worker(self) -> None:
        self._replace_worker(psutil.Process.terminate)

    def _replace_worker(self, end: Callable[[psutil.Process], None]) -> None:
        self._workers.remove(worker := self._furthest()[1])
        end(worker)
        worker.wait()
        self._workers.append(self._deployment.start("worker"))

    def kill_api(self) -> None:
        self._deployment.server.kill()
        self._deployment.serve()

    def freeze_worker(self) -> None:
        (worker := self._furthest()[1]).suspend()
        time.sleep(LEASE_SECONDS + 2)
        worker.resume()

    def restart_redis(self) -> None:
        self._redis.stop()
        self._redis.start()

    def flush_redis(self) -> None:
        with RedisClient.from_url(self._redis.url) as connection:
            connection.flushall()

    def restart_postgresql(self) -> None:
        self._postgres.stop()
        self._postgres.start()

    def stop_postgresql_for_over_a_lease(self) -> None:
        self._postgres.stop()
        time.sleep(LEASE_SECONDS + 1)
        self._postgres.start()

    def freeze_postgresql_for_over_a_lease(self) -> None:
        with self._postgres.frozen():
            time.sleep(LEASE_SECONDS + 1)

    def stop_api(self) -> None:
        self._deployment.server.terminate()
        assert self._deployment.server.wait() == 0
        self._deployment.serve()

    def repeat_messages(self) -> None:
        Broker(self._redis.url).top_up("cpu", self._redis.length("bros") + 5)

    def fill_storage(self) -> None:
        filler = disks.fill(self._disk)
        time.sleep(3)
        filler.unlink()

    def _orphans(self) -> int:
        return len(self._training()) + sum(not is_gone(each) for each in self._seen)
