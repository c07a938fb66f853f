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

    def repeat_messages(self) -> None:
        Broker(self._redis.url).top_up("cpu", self._redis.length("bros") + 5)

    def fill_storage(self) -> None:
        filler = disks.fill(self._disk)
        time.sleep(3)
        filler.unlink()

    def _orphans(self) -> int:
        return len(self._training()) + sum(not is_gone(each) for each in self._seen)
