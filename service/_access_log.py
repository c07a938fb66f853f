"""A request's id, and its line in the log. Every other line that it causes has the id too."""

import logging
import re
import time
import uuid
from contextvars import ContextVar

logger = logging.getLogger("service.access")

ID_HEADER = "x-request-id"
_USABLE_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_REQUEST: ContextVar["LoggedRequest | None"] = ContextVar("request", default=None)


class LoggedRequest:
    def __init__(self, given_id: str | None) -> None:
        """It becomes the current one. A proxy or a client may have given it an id already."""
        self.id = given_id if given_id and _USABLE_ID.fullmatch(given_id) else uuid.uuid4().hex[:16]
        self.key_name: str | None = None
        self._started = time.perf_counter()
        _REQUEST.set(self)

    def end(self, what: str, status: int | str, address: str) -> float:
        """Returns the seconds that it took."""
        seconds = time.perf_counter() - self._started
        fields = {"request": what, "status": status, "key": self.key_name, "address": address}
        extra = {"access": fields | {"seconds": round(seconds, 4)}}
        key = repr(self.key_name) if self.key_name else "no key"
        logger.info("%s %s in %.0f ms, %s", what, status, 1000 * seconds, key, extra=extra)
        return seconds


def request_id() -> str | None:
    return request.id if (request := _REQUEST.get()) else None


def note_key(name: str) -> None:
    if request := _REQUEST.get():
        request.key_name = name
