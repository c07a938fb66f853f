"""PostgreSQL, Redis and the settings of `bros` processes that use them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testing.deployment import Deployment
from testing.servers import Postgres, Redis


class DurablePostgres(Postgres):
    """The tests turn fsync off."""

    def arguments(self) -> list[object]:
        return [each for each in super().arguments() if each != "-F"]


@contextmanager
def stack(**settings: object) -> Iterator[tuple[Deployment, Postgres, Redis]]:
    with tempfile.TemporaryDirectory() as folder, DurablePostgres() as postgres, Redis() as redis:
        urls = {"database_url": postgres.url(), "broker_url": redis.url}
        with Deployment(Path(folder), **urls, **settings) as deployment:
            yield deployment, postgres, redis
