"""The registry of the servers and workers that use this Redis database. It is kept there."""

from kombu.exceptions import KombuError
from redis import RedisError

from service._errors import UnavailableError
from service._workers.broker import celery_app

_OPTIONS = {"socket_connect_timeout": 2, "socket_timeout": 2, "max_retries": 0}


class BrokerRegistry:
    def __init__(self, url: str, process_id: str, name: str, valid_seconds: float) -> None:
        self._app, self._entry = celery_app(url), f"{process_id} {name}"
        self._valid_seconds = valid_seconds

    def register(self, *, own: str, other: str) -> dict[str, str]:
        """Register in one set, and return the names in the other by their ids."""
        try:
            with self._app.connection_for_write(transport_options=_OPTIONS) as connection:
                redis = connection.default_channel.client
                # Redis's own clock, as those of the machines may differ.
                seconds, microseconds = redis.time()
                now = seconds + microseconds / 1e6
                redis.zremrangebyscore(f"bros.{own}", 0, now)
                redis.zadd(f"bros.{own}", {self._entry: now + self._valid_seconds})
                entries = redis.zrangebyscore(f"bros.{other}", now, "+inf")
        except (KombuError, RedisError, OSError) as error:
            raise UnavailableError(f"The broker is unavailable: {error}") from error
        return dict(entry.decode(errors="replace").partition(" ")[::2] for entry in entries)
