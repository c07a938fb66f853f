"""What a server and a worker both do first: read the settings, and open the store and storage."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bros_core.internal import SERVED
from bros_server._logs import configure_logging
from service.internal import StorageFullError

if TYPE_CHECKING:
    from service.internal.backend import Settings, Storage, Store


logger = logging.getLogger(__name__)


@contextmanager
def open_backend() -> Iterator[tuple["Store", "Storage", "Settings"]]:
    from service.internal.backend import load_settings, open_storage, open_store

    settings = load_settings()
    os.environ[SERVED] = "1"
    configure_logging(settings.log_format)
    storage = open_storage(settings.storage_root, settings.home)
    try:
        storage.check()
    except StorageFullError as error:
        # With the storage full, someone has to be able to delete a job.
        logger.error("%s", error)
    with open_store(settings.database) as store:
        yield store, storage, settings
