"""The base of what is shown as JSON, by a command or by the API."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


def storable(text: str) -> str:
    """Replace what PostgreSQL and UTF-8 refuse: NUL and lone surrogates."""
    return text.encode(errors="replace").decode().replace("\0", "?")
