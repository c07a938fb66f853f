"""The database, which is the only truth about datasets and jobs. SQLite or PostgreSQL.

Held by constraints (`schema`):

- A job has a lease if and only if it is running, a result if and only if it succeeded, an error
  if and only if it failed, and a finishing time if and only if it ended.
- An idempotency key belongs to one job, a step of a job has one evaluation, and a dataset that
  a job uses exists.

Held by conditional updates (`jobs`, `claims`, `attempts`):

- Only a claim makes a job run. It raises `attempt`, and in the same transaction clears the
  evaluations that came after the latest checkpoint.
- The running jobs of a machine hold no more memory than it has: its claims are made one at a time.
- A worker's transaction starts by updating the job where it is running under that worker's
  attempt. If no row matches, nothing is written.
- Only a retry changes a job that has ended, and only a succeeded one keeps its table.
- A sweep's row is locked for every change to its trials, before any job's.
- An upload's row is locked for every change to its decisions, which raises its `revision`.
- A member's change is checked against the row's owner under that row's lock (`rows.lock_own`).
- A row that names files is deleted together with a note in `garbage` to remove them.
- Times come from the database's clock, so the machines' clocks need not agree.
"""

from service._store.attempts import Attempts
from service._store.claims import Claim
from service._store.database import Database
from service._store.datasets import Datasets
from service._store.footprints import JobFootprint
from service._store.jobs import Jobs
from service._store.keys import Keys
from service._store.migrate import require_current, upgrade
from service._store.offers import Memory, Offer
from service._store.overview import Overview, read_overview
from service._store.schema import VERSION_TABLE, metadata
from service._store.store import Store, open_store
from service._store.heartbeats import Server
