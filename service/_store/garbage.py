"""Files that no row names any more, until they are removed."""

from collections.abc import Callable

from sqlalchemy import delete, select

from service._store.rows import Rows, even_when_full
from service._store.schema import garbage


class Garbage(Rows):
    @even_when_full
    def sweep(self, remove: Callable[[str], None]) -> None:
        """Safe to run in several processes at once, since a path is never used again."""
        with self._database.read() as connection:
            paths = connection.scalars(select(garbage.c.path).limit(1000)).all()
        for path in paths:
            remove(path)
        if paths:
            with self._database.write() as connection:
                connection.execute(delete(garbage).where(garbage.c.path.in_(paths)))
