"""The one place where a failure becomes a code, for both transports."""

from typing import NamedTuple

from bros_core import DataError, SpecError
from service import _errors
from service._access_log import request_id


class Status(NamedTuple):
    http: int
    grpc: str


_STATUSES: dict[type[Exception], Status] = {
    SpecError: Status(422, "INVALID_ARGUMENT"),
    DataError: Status(422, "INVALID_ARGUMENT"),
    _errors.UnauthenticatedError: Status(401, "UNAUTHENTICATED"),
    _errors.ForbiddenError: Status(403, "PERMISSION_DENIED"),
    _errors.NotFoundError: Status(404, "NOT_FOUND"),
    _errors.SlowClientError: Status(408, "DEADLINE_EXCEEDED"),
    _errors.CallerGoneError: Status(400, "CANCELLED"),
    _errors.ConflictError: Status(409, "FAILED_PRECONDITION"),
    _errors.TooLargeError: Status(413, "RESOURCE_EXHAUSTED"),
    _errors.LimitError: Status(429, "RESOURCE_EXHAUSTED"),
    _errors.UnavailableError: Status(503, "UNAVAILABLE"),
}
UNEXPECTED = Status(500, "INTERNAL")


def describe(error: Exception) -> tuple[Status, str]:
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            return status, str(error)
    return (
        UNEXPECTED,
        f"The service failed unexpectedly. Its log has the details, under {request_id()}.",
    )
