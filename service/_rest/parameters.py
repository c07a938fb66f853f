"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Depends, Query, Request

from service._application import Application
from service._documents import CURSOR_PATTERN


async def _application(request: Request) -> Application:
    application: Application = request.app.state.application
    return application


App = Annotated[Application, Depends(_application)]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]
Cursor = Annotated[
    str | None,
    Query(pattern=CURSOR_PATTERN, description="The `next_cursor` of the previous page."),
]


def position(cursor: str | None) -> int | None:
    """Clients treat a cursor as opaque text, so that its form can change."""
    return None if cursor is None else int(cursor)
