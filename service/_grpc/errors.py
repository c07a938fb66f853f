"""A failure as a gRPC status, with the details that Google's error model gives it."""

import logging
from typing import NamedTuple
from urllib.parse import quote

import grpc
from google.rpc import error_details_pb2, status_pb2
from pydantic import ValidationError

from bros_core import DataError, SpecError
from bros_core.internal import NoLabelColumnError, storable
from service._access_log import request_id
from service._api import UNEXPECTED, describe

logger = logging.getLogger(__name__)

DETAILS_KEY = "grpc-status-details-bin"
# A status travels in headers, and clients refuse more than 8 KiB of those. Its text is there
# twice, once percent-encoded.
_MAX_TEXT_BYTES, _MAX_DETAILS_BYTES = 2000, 4000


class Refusal(NamedTuple):
    code: grpc.StatusCode
    text: str
    details: bytes
    """A `google.rpc.Status`."""


def refusal_for(error: Exception) -> Refusal:
    violations = _violations(error)
    if isinstance(error, ValidationError):
        error = DataError("; ".join(f"{field}: {reason}" for field, reason in violations))
    status, text = describe(error)
    if status == UNEXPECTED:
        logger.error("The call failed.", exc_info=error)
    code, text = grpc.StatusCode[status.grpc], _brief(text, _MAX_TEXT_BYTES)
    message = status_pb2.Status(code=code.value[0], message=text)
    message.details.add().Pack(error_details_pb2.RequestInfo(request_id=request_id()))
    if violations:
        listed = error_details_pb2.BadRequest()
        for field, reason in violations:
            if message.ByteSize() + listed.ByteSize() < _MAX_DETAILS_BYTES:
                listed.field_violations.add(
                    field=_brief(field, 200), description=_brief(reason, 600)
                )
        message.details.add().Pack(listed)
    return Refusal(code, text, message.SerializeToString())


def _violations(error: Exception) -> list[tuple[str, str]]:
    match error:
        case ValidationError():
            # A spec's fields are named from its top, as in REST.
            return [
                (".".join(map(str, each["loc"][1:] or each["loc"])), each["msg"])
                for each in error.errors()
            ]
        case SpecError():
            return [(error.field, error.reason)]
        case NoLabelColumnError():
            return [("label_column", str(error))]
    return []


def _brief(text: str, size: int) -> str:
    text = storable(text)[:size]
    while len(quote(text, safe=" ")) > size:
        text = text[: len(text) * 9 // 10]
    return text
