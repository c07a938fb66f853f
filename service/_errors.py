"""Failures of the service, in the domain's terms. Adapters translate them to transport codes."""

from bros_core import BrosError


class ConfigurationError(BrosError):
    """A process cannot start with these settings or on this database."""


class NotFoundError(BrosError):
    """No job, dataset or artifact has this name."""


class ConflictError(BrosError):
    """The request contradicts a job's state or an earlier request."""


class DecisionConflictError(ConflictError):
    """Another reviewer has decided otherwise."""


class UnauthenticatedError(BrosError):
    """The request has no valid API key."""


class ForbiddenError(BrosError):
    """The key's role does not allow the request."""


class TooLargeError(BrosError):
    """A request is over its size limit."""


class LimitError(BrosError):
    """Too many requests or queued jobs. A later retry may succeed."""


class SlowClientError(BrosError):
    """A client has taken too long to send or to read."""


class CallerGoneError(BrosError):
    """Nobody waits for the answer any more."""


class UnavailableError(BrosError):
    """The database, the storage or the broker cannot be used now. A retry may succeed."""


class StorageFullError(UnavailableError):
    """Reading and deleting still work."""


class SupersededError(BrosError):
    """An attempt no longer owns its job, which was cancelled or given to another worker."""
