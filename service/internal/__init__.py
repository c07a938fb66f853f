"""What workers and `bros_server` use of the service. This part loads no server or database.

Not public: it may change in any release.
"""

from service._access_log import request_id
from service._storage import paths
from service._errors import NotFoundError, StorageFullError, SupersededError, UnavailableError
from service._records import Failure, Role, StoredCheckpoint, Worker
