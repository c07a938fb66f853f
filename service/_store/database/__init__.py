"""What every table's code rests on: connections, transactions, the clock and paging."""

from service._store.database.clock import Timestamp, now
from service._store.database.connections import Database, journal_mode, upsert
from service._store.database.repository import Repository, even_on_full_disk, fetch_one
from service._store.database.repository import lock_own
from service._store.database.visibility import visible
