"""The settings, the database, the storage and the broker."""

from service._auth import acting_as
from service._settings import Settings, load_settings
from service._storage import Storage, not_stored, open_storage
from service._store import Attempts, Claim, Database, Keys, Memory, Offer, Server
from service._store import Store, open_store, upgrade
from service._workers import QUEUES, WAKE_TASK, BrokerRegistry, celery_app, process_name
