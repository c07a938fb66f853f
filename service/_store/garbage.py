"""Files that no row names any more, until they are removed."""

import random
from collections.abc import Callable

from sqlalchemy import delete, select

from service._errors import UnavailableError
from service._store.database import Repository, even_on_full_disk
from service._store.schema import garbage

# When the storage is down, each try may take a timeout.
_MAX_FAILURES = 3


class Garbage(Repository):
    @even_on_full_disk
    def collect(self, remove: Callable[[str], None]) -> None:
        """Safe to run in several processes at once, since a path is never used again."""
        with self._database.read() as connection:
            paths = connection.scalars(select(garbage.c.path).limit(1000)).all()
        removed, failures = [], []
        # In any order, so that a path that cannot be removed does not hold up the others.
        for path in random.sample(paths, len(paths)):
            try:
                remove(path)
                removed.append(path)
            except UnavailableError as error:
                failures.append(error)
                if len(failures) == _MAX_FAILURES:
                    break
        if removed:
            with self._database.write() as connection:
                connection.execute(delete(garbage).where(garbage.c.path.in_(removed)))
        if failures:
            raise failures[0]
