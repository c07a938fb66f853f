"""A file that is being read, with the user's options and what there is to tell them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, check_rows
from bros_core._errors import DataError

_MAX_NOTES, _FULL = 30, "Further warnings are left out."
Name = Annotated[str, Field(max_length=1000)]


class ReadOptions(BaseModel):
    """What the files cannot say themselves. Only `label_column` is often needed."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    label_column: Name | None = None
    """The table's column of labels. By default `label`."""
    id_column: Name | None = None
    """The table's column of row ids. By default `id`, or a column of unique names."""
    ignore_columns: Annotated[list[Name], Field(max_length=1000)] = []
    """Columns to leave out."""
    categorical_columns: Annotated[list[Name], Field(max_length=1000)] = []
    """Columns to read as categories, though they hold numbers."""
    text_columns: Annotated[list[Name], Field(max_length=1000)] = []
    """Columns to read as free text, though they look like names or categories."""
    number_columns: Annotated[list[Name], Field(max_length=1000)] = []
    """Columns to read as numbers, though they look like ids."""
    header: bool | None = None
    """Whether a table has one. Without, its columns are 1, 2 and so on, and the label is last."""
    sheet: Name | None = None
    """A workbook's sheet. By default the one that has the label column."""
    encoding: Name | None = None
    """The code page of files that are not Unicode, such as cp1250. By default it is guessed."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for a file in which nothing shows what 1,234 means."""
    image_size: Annotated[int, Field(ge=2, le=512)] | None = None
    """Resize images to a square with this side."""
    rows: bool | None = None
    """Keep records whole, for data selection, though they have a `domain` or a `label`."""
    domain_column: Name | None = None
    """The field that names each row's source, such as meta.set_name. By default `domain`."""

    @field_validator("*", mode="before")
    @classmethod
    def _trim(cls, value: Any) -> Any:
        # A form sends a blank for a field that was left alone.
        if isinstance(value, list | tuple):
            return [name for name in map(cls._trim, value) if name is not None]
        return (value.strip() or None) if isinstance(value, str) else value

    @field_validator("encoding")
    @classmethod
    def _require_code_page(cls, name: str | None) -> str | None:
        try:
            if name is None or b"a,1\n".decode(name, "replace") == "a,1\n" or "utf" in name.lower():
                return name
        except (LookupError, ValueError):
            pass
        raise ValueError("this is not a code page. Use a name such as cp1252 or shift_jis")

    @classmethod
    def checked(cls, **values: Any) -> "ReadOptions":
        """Raises `DataError`. None stands for an option's default."""
        try:
            return cls(**{name: value for name, value in values.items() if value is not None})
        except ValidationError as error:
            problem = error.errors()[0]
            reason = problem["msg"].removeprefix("Value error, ")
            raise DataError(f"{problem['loc'][0]}: {reason}.") from None


class Shard(NamedTuple):
    name: str
    path: Path


@dataclass
class Source:
    split: str
    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    notes: list[str] = field(default_factory=list)
    """Shared by the dataset's files. They become the summary's warnings."""
    given_bytes: int = 0
    """The size of what the user gave, before any unpacking."""
    shards: list["Shard"] = field(default_factory=list)
    """The files of a table that has several, or that was found in a folder."""
    optional: bool = False
    """It was found beside train and not given, so it may well have no labels."""
    hidden: list[str] = field(default_factory=list)
    empty_folders: list[str] = field(default_factory=list)
    """What the listing of a folder or an archive passed over."""

    def note(self, text: str) -> None:
        text = UNSTORABLE.sub("?", f"{self.split}: {text}")
        if text not in self.notes and _FULL not in self.notes:
            self.notes.append(_FULL if len(self.notes) >= _MAX_NOTES else text)

    def check_size(self, rows: int, size: int) -> None:
        """Refuse a split that has, or would have, too many rows or bytes."""
        check_rows(rows)
        if size > max(limits.FREE_BYTES, limits.MAX_EXPANSION * self.given_bytes):
            raise DataError(
                f"the data expands to more than the limit of {limits.FREE_BYTES / 2**30:g} GiB, "
                f"or {limits.MAX_EXPANSION} times the file's size. Use a sample of it, or a file "
                "that is not compressed."
            )
