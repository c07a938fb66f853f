"""The parts of the store, over one database."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy import URL

from service._store.attempts import Attempts
from service._store.audit import Audit
from service._store.database import Database
from service._store.datasets import Datasets
from service._store.expired import Expired
from service._store.footprints import Footprints
from service._store.garbage import Garbage
from service._store.heartbeats import Workers
from service._store.jobs import Jobs
from service._store.keys import Keys
from service._store.migrate import prepare
from service._store.outputs import Outputs
from service._store.sharing.decisions import Decisions
from service._store.sharing.reservations import Reservations
from service._store.sharing.shares import Shares
from service._store.sweeps import Sweeps


class Store:
    """Safe to share between threads. The package's docstring states its invariants."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.datasets = Datasets(database)
        self.decisions = Decisions(database)
        self.shares = Shares(database)
        self.reservations = Reservations(database)
        self.jobs = Jobs(database)
        self.attempts = Attempts(database)
        self.footprints = Footprints(database)
        self.expired = Expired(database)
        self.outputs = Outputs(database)
        self.sweeps = Sweeps(database)
        self.workers = Workers(database)
        self.keys = Keys(database)
        self.audit = Audit(database)
        self.garbage = Garbage(database)

    def check(self) -> None:
        """Raise `UnavailableError` unless the tables can be read."""
        self.jobs.count_queued(at_most=1)


@contextmanager
def open_store(url: URL) -> Iterator[Store]:
    with closing(Database(url)) as database:
        database.with_reserve(lambda: prepare(database))
        yield Store(database)
