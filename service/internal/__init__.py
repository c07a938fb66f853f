"""What workers and the command line use of the service. This part loads no server or database.

Not public: it may change in any release.
"""

from service import _paths
from service._csv import render_csv
from service._errors import StorageFullError, SupersededError, UnavailableError
from service._footprints import weights_dominate
from service._loopback import is_loopback
from service._records import Failure, JobResult, Role, StoredCheckpoint, Suspects, Worker, storable
from service._suspects import rank_rows
