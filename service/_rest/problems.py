"""Every error as an RFC 9457 problem."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPMethod, HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ConfigDict
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from bros_core import BrosError, SpecError
from bros_core.internal import NoLabelColumnError, Record, storable
from service._access_log import ID_HEADER, request_id
from service._api import TooDeepError, describe
from service._errors import DecisionConflictError

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "5"},
}


class FieldProblem(Record):
    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    field: str
    """A dotted path in the body, or the name of a parameter or header."""
    message: str
    choices: Sequence[str] = ()
    """Values that the field could take, where the server can tell."""


class Problem(Record):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldProblem]
    request_id: str | None = None
    """As in the server's log, and in the header X-Request-Id."""


def problem(
    status: int,
    detail: str,
    errors: Sequence[FieldProblem] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = Problem(
        title=title,
        status=status,
        detail=storable(detail),
        errors=list(errors),
        request_id=request_id(),
    )
    return Response(
        json.dumps({"type": body.type} | body.model_dump(exclude_defaults=True)),
        status,
        {**(headers or {}), ID_HEADER: body.request_id or ""},
        MEDIA_TYPE,
    )


def install(app: FastAPI) -> None:
    for kind in (BrosError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _answer)


def declare(openapi: dict[str, Any]) -> None:
    """Describe problems in an OpenAPI document, in place of FastAPI's own error format."""
    schemas = openapi["components"]["schemas"]
    schema = Problem.model_json_schema(
        ref_template="#/components/schemas/{model}", mode="serialization"
    )
    schemas.update(schema.pop("$defs"), Problem=schema)
    for name in ("HTTPValidationError", "ValidationError"):
        schemas.pop(name, None)
    openapi["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    # A server that has no keys needs none.
    openapi["security"] = [{"key": []}, {}]
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path in openapi["paths"].values():
        for operation in path.values():
            responses = operation["responses"]
            responses.pop("422", None)
            responses["4XX"] = {"description": "The request was refused.", "content": content}
            responses["5XX"] = {"description": "The service has a fault.", "content": content}


async def _answer(request: Request, error: Exception) -> Response:
    match error:
        case RequestValidationError():
            # The rejected values are not echoed: they may be huge, or not valid in JSON.
            return _invalid([(_field(each["loc"]), each["msg"]) for each in error.errors()])
        case HTTPException(status_code=404):
            return problem(404, f"There is no route {request.url.path[:200]}.")
        case HTTPException(status_code=405):
            allowed = _allowed_methods(request)
            return problem(405, f"This route takes only {allowed}.", headers={"Allow": allowed})
        case HTTPException(__cause__=BrosError() as cause):
            # FastAPI wraps what is raised while it reads a form.
            return problem_for(cause)
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return problem(400, "The connection closed before the body was complete.")
        case _:
            return problem_for(error)


def problem_for(error: Exception) -> Response:
    if isinstance(error, TooDeepError):
        return problem(400, error.reason)
    if isinstance(error, SpecError):
        return _invalid([(error.field, error.reason)])
    if isinstance(error, NoLabelColumnError):
        column = FieldProblem(field="label_column", message=str(error), choices=error.choices)
        return problem(422, str(error), [column])
    if isinstance(error, DecisionConflictError):
        return problem(409, str(error), [FieldProblem(field="on_conflict", message=str(error))])
    status, detail = describe(error)
    if status.http >= 500:
        logger.warning("%s", error)
    return problem(status.http, detail, headers=_HEADERS.get(status.http))


def _allowed_methods(request: Request) -> str:
    # Starlette names the methods of the first route with this path, and not of the others.
    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": method}
        return any(route.matches(scope)[0] == Match.FULL for route in request.app.routes)

    return ", ".join(filter(is_routed, HTTPMethod))


def _field(location: Sequence[str | int]) -> str:
    # The first part is "body", "query" or "header".
    return ".".join(map(str, location[1:] or location))


def _invalid(reasons: Sequence[tuple[str, str]]) -> Response:
    errors = [FieldProblem(field=storable(at), message=storable(why)) for at, why in reasons]
    return problem(422, "; ".join(f"{each.field}: {each.message}" for each in errors), errors)
