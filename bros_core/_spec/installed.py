"""The plain values that a request gives to an installed task or model."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictBool, StrictInt, ValidationError

from bros_core._fields import invalid, refuse_unknown

_Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]
_Scalar = StrictBool | StrictInt | Annotated[float, Field(strict=True)] | _Text | None
PluginOptions = Annotated[
    dict[_Text, _Scalar | Annotated[list[_Scalar], Field(max_length=256)]], Field(max_length=64)
]


def filled_options(schema: type[BaseModel], given: Mapping[str, Any] | None, path: str) -> Any:
    """The options as the plug-in understands them, with its defaults."""
    try:
        refuse_unknown(schema, given or {})
        return schema.model_validate(given or {}).model_dump(mode="json")
    except ValidationError as error:
        first = error.errors()[0]
        raise invalid(".".join([path, *map(str, first["loc"])]), first["msg"]) from None
