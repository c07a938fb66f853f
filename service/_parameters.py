"""The bounds of parameters that both transports take."""

from typing import Annotated

from pydantic import Field

Limit = Annotated[int, Field(ge=1, le=1000, description="The most items on a page.")]
Rows = Annotated[int, Field(ge=1, le=10_000, description="The most rows on a page.")]
Top = Annotated[int, Field(ge=1, le=200)]
Few = Annotated[int, Field(ge=0, le=200)]
Filter = Annotated[str | None, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
Name = Annotated[str | None, Field(pattern=r"^[^\x00]+$", max_length=200)]
Owner = Annotated[Name, Field(description="A key's name, or the id of an owner.")]
KeyName = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=200)]
MaxPoints = Annotated[int | None, Field(ge=2, le=10_000)]
Index = Annotated[int, Field(ge=0, lt=2**62)]
Confidence = Annotated[
    float, Field(ge=0, le=1, description="A suggestion is applied if it is likelier than this.")
]
Budget = Annotated[int | None, Field(ge=1, le=2**60)]
Cursor = Annotated[
    str | None,
    Field(pattern=r"^[0-9]{1,18}$", description="The `next_cursor` of the previous page."),
]
KEY_PATTERN = r"^[ -~]{1,255}$"
Key = Annotated[str | None, Field(pattern=KEY_PATTERN)]


def position(cursor: str | None) -> int | None:
    """Clients treat a cursor as opaque text, so that its form can change."""
    return None if cursor is None else int(cursor)
