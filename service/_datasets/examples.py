"""The values or the image of a dataset's row, to show beside its label."""

import logging
from functools import partial
from typing import TypeVar

from bros_core import DataError
from bros_core import internal as core
from bros_core.internal import Suspect
from service._errors import UnavailableError
from service._storage import Storage, paths

logger = logging.getLogger(__name__)


Row = TypeVar("Row", bound=Suspect)


def with_content(items: list[Row], dataset_id: str, storage: Storage) -> list[Row]:
    """A ranking is worth having without it, as when the dataset has been deleted."""
    try:
        return core.add_content(items, dataset_id, partial(storage.open, paths.dataset(dataset_id)))
    except (DataError, UnavailableError) as error:
        logger.info("The rows of dataset %s cannot be shown: %s", dataset_id, error)
        return items
