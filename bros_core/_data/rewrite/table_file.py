"""What the writer of a table format is given."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from bros_core._data.files.source import Source
from bros_core._data.rewrite.edits import Warn, misplaced
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import DataError

_WHOLE = re.compile(r"-?(0|[1-9]\d*)", re.ASCII)
_ZEROS = re.compile(r"-?\d+([.,]0+)")


class Mark(NamedTuple):
    """A row that is changed, or that shows how a class is spelled."""

    cell: str
    """Its label, as the reader found it."""
    name: str | None
    """The class that it gets, or shows. None drops it."""


@dataclass
class TableFile:
    source: Source
    kind: str
    sheet: Sheet
    warn: Warn
    changes: dict[int, Mark] = field(default_factory=dict)
    """By line, in order."""
    examples: dict[int, Mark] = field(default_factory=dict)

    @property
    def label_name(self) -> str:
        return self.sheet.layout.names[self.sheet.layout.key]

    def misplaced(self, line: int) -> DataError:
        return misplaced(self.sheet.at(line))


def spelled_like(cell: str, name: str) -> str:
    """For a class that the file lacks: among 1.0 and 2.0, the class 3 is 3.0."""
    zeros = _ZEROS.fullmatch(cell)
    return name + zeros[1] if zeros and _WHOLE.fullmatch(name) else name
