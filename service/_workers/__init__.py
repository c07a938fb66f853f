"""How servers and workers find each other: the broker, heartbeats and the handshake."""

from service._workers.broker import QUEUES, WAKE_TASK, Broker, celery_app
from service._workers.handshake import ServerHandshake
from service._workers.heartbeat import process_name
from service._workers.registry import BrokerRegistry
