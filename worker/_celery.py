"""Workers that Celery wakes."""

import logging

from celery import signals

from service._broker import WAKE_TASK, celery_app
from service._errors import UnavailableError
from worker._supervisor import Supervisor

logger = logging.getLogger(__name__)


def consume(supervisor: Supervisor, broker_url: str) -> int:
    """Run jobs until SIGINT or SIGTERM, and return the exit status."""
    app = celery_app(broker_url)
    app.conf.update(
        # Redis redelivers an unacknowledged message after an hour. The lease does recovery.
        task_acks_late=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_connect_timeout": 5, "socket_keepalive": True},
    )

    def wake() -> None:
        try:
            supervisor.drain()
        except UnavailableError as error:
            # The server publishes again for as long as a job stays queued.
            logger.warning("%s", error)

    app.task(wake, name=WAKE_TASK, shared=False)
    # Having a receiver keeps Celery from replacing the command's logging.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    signals.worker_ready.connect(lambda **_: logger.info("Waiting for jobs."), weak=False)
    signals.worker_shutting_down.connect(lambda **_: supervisor.stop.set(), weak=False)
    worker = app.Worker(
        # Training has its own process, so a thread is enough to supervise it.
        pool="threads",
        concurrency=supervisor.concurrency,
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
