"""Workers that Celery wakes."""

import logging
import signal
import warnings

from celery import signals
from celery.exceptions import SecurityWarning

from service.internal import UnavailableError
from service.internal.backend import QUEUES, WAKE_TASK, celery_app
from worker._supervisor import Supervisor

logger = logging.getLogger(__name__)


def consume(supervisor: Supervisor, broker_url: str) -> int:
    """Run jobs until SIGINT or SIGTERM, and return the exit status."""
    app = celery_app(broker_url)
    supervisor.handshake.listen(broker_url)
    app.conf.update(
        # A message only wakes a worker. The lease does recovery.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "socket_connect_timeout": 5,
            "socket_keepalive": True,
            # If Redis misses an acknowledgement, Kombu never frees its slot for another message.
            "ack_emulation": False,
        },
    )

    def wake() -> None:
        try:
            supervisor.drain()
        except UnavailableError as error:
            # The server publishes again for as long as a job stays queued.
            logger.warning("%s", error)

    hangup_ignored = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN

    def on_ready(**_: object) -> None:
        # Celery's own answer to SIGHUP is to restart once idle, which a long queue never allows.
        shut_down = signal.getsignal(signal.SIGTERM)
        signal.signal(signal.SIGHUP, signal.SIG_IGN if hangup_ignored else shut_down)
        logger.info("Waiting for jobs.")

    app.task(wake, name=WAKE_TASK, shared=False)
    # As root, Celery recommends its --uid option, which this command does not have.
    warnings.filterwarnings("ignore", "You're running the worker with superuser", SecurityWarning)
    # Having a receiver keeps Celery from replacing the command's logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: supervisor.stop.set(), weak=False)
    worker = app.Worker(
        # Training has its own process, so a thread is enough to supervise it.
        pool="threads",
        concurrency=supervisor.concurrency,
        queues=[QUEUES[name] for name in supervisor.queues],
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        redirect_stdouts=False,
        quiet=True,
    )
    try:
        worker.start()
    finally:
        supervisor.stop.set()
    return int(worker.exitcode or 0)
