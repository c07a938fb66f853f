"""The Celery queue. A message names no job: it wakes a worker, which claims from the database.

So a repeated message does nothing, and a lost one is replaced by counting what is left.
"""

from pathlib import Path
from urllib.parse import parse_qsl, urlencode

from celery import Celery
from kombu.exceptions import ChannelError, KombuError
from redis import RedisError

from service._errors import ConfigurationError, UnavailableError

QUEUES = {"cpu": "bros", "gpu": "bros.gpu"}
WAKE_TASK = "bros.wake"

_TIMEOUT_SECONDS = 2
_CERT_REQS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")
_UNTRUSTED = (
    " In BROS_BROKER_URL, use the host name that is on Redis's certificate, and name a private "
    "authority with ?ssl_ca_certs=FILE."
)


def celery_app(broker_url: str) -> Celery:
    broker_url = _verifying(broker_url)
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


def _verifying(url: str) -> str:
    """Left to itself, kombu checks no certificate, and redis-py before 6 no host name."""
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    # An option for TLS turns it on, whatever the scheme.
    if not url.startswith("rediss:") and not any(name.startswith("ssl_") for name in options):
        return url
    required = options.setdefault("ssl_cert_reqs", "required")
    if required not in _CERT_REQS:
        raise ConfigurationError("BROS_BROKER_URL: ssl_cert_reqs must be required or none.")
    if required.lower().endswith("none"):
        options["ssl_check_hostname"] = "false"
    options.setdefault("ssl_check_hostname", "true")
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in options and not Path(options[name]).is_file():
            raise ConfigurationError(f"BROS_BROKER_URL: {name} is not a file: {options[name]}")
    return f"{address}?{urlencode(options)}"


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
            advice = _UNTRUSTED if "CERTIFICATE_VERIFY_FAILED" in str(error) else ""
            raise UnavailableError(f"The broker is unavailable: {error}{advice}") from error
