"""The settings, the database, the storage and the broker."""

from service._broker import QUEUES, WAKE_TASK, celery_app
from service._callers import acting_as
from service._checkup import checks
from service._logs import configure_logging
from service._presence import process_name
from service._roll import Roll
from service._settings import Settings, load_settings
from service._storage import Storage, not_stored, open_storage
from service._store import VERSION_TABLE, Attempts, Claim, Database, Keys, Offer, Store, digest
from service._store import Memory, Server, metadata, open_store, upgrade
