"""The Celery queue. A message names no job: it wakes a worker, which claims from the database.

So a repeated message does nothing, and a lost one is replaced by counting what is left.
"""

from celery import Celery
from kombu.exceptions import ChannelError, KombuError
from redis import RedisError

from service._errors import UnavailableError

QUEUES = {"cpu": "bros", "gpu": "bros.gpu"}
WAKE_TASK = "bros.wake"

_TIMEOUT_SECONDS = 2


def celery_app(broker_url: str) -> Celery:
    app = Celery("bros", set_as_current=False)
    app.conf.update(
        # Not broker_url, which another application's CELERY_BROKER_URL would override.
        broker_read_url=broker_url,
        broker_write_url=broker_url,
        task_default_queue=QUEUES["cpu"],
        task_ignore_result=True,
        accept_content=["json"],
    )
    return app


class Broker:
    """The publishing side. Every call gives up within seconds when Redis does not answer."""

    def __init__(self, url: str) -> None:
        self._app = celery_app(url)
        self._app.conf.broker_transport_options = {
            "socket_connect_timeout": _TIMEOUT_SECONDS,
            "socket_timeout": _TIMEOUT_SECONDS,
            "max_retries": 0,
        }

    def top_up(self, queue: str, wanted: int) -> None:
        """Publish until this many messages are waiting."""
        try:
            with self._app.connection_for_write() as connection:
                try:
                    channel = connection.default_channel
                    waiting = channel.queue_declare(QUEUES[queue], passive=True).message_count
                except ChannelError:
                    # Redis has no empty lists, so an empty queue does not exist.
                    waiting = 0
                for _ in range(wanted - waiting):
                    self._app.send_task(
                        WAKE_TASK,
                        queue=QUEUES[queue],
                        connection=connection,
                        retry=False,
                        ignore_result=True,
                    )
        except (KombuError, RedisError, OSError) as error:
            raise UnavailableError(f"The broker is unavailable: {error}") from error
