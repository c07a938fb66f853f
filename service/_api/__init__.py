"""What REST and gRPC share: checks on a request, status codes, and the stream of a job's events."""

from service._api.status_codes import UNEXPECTED, describe
from service._api.validation import MAX_BYTES, TooDeepError, check_document
from service._api.events import Watcher
from service._api.receiving import BodyTimer
