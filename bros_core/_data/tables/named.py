"""A small table of ours that a person has filled in and saved, in any of a table's formats."""

from contextlib import ExitStack
from pathlib import Path

from bros_core._data.base.checks import listed, name_key
from bros_core._data.files.formats import detect_format
from bros_core._data.files.source import Source
from bros_core._data.tables.layout import Key
from bros_core._data.tables.readers.formats import FORMATS
from bros_core._data.tables.sheet import Block
from bros_core._errors import DataError, NoLabelColumnError


def read_named(path: Path, needed: str, *others: str) -> list[tuple[str, dict[str, str]]]:
    """Each row's place, and its cells in these columns. A column that is absent is blank."""
    if (kind := detect_format(path)) not in FORMATS:
        raise DataError("this is not a table. Save it as CSV or as a workbook.")
    source = Source("", path, given_bytes=path.stat().st_size)
    found = []
    with ExitStack() as stack:
        try:
            sheet = FORMATS[kind](source, Key(needed), stack)
        except NoLabelColumnError as error:
            raise DataError(f"it has no column '{needed}', only {listed(error.choices)}.") from None
        names = list(map(name_key, sheet.layout.names))
        # People retype new_label as New Label.
        spelled = {n: n if n in names else n.replace("_", " ") for n in (needed, *others)}
        for part in sheet.rows():
            for line, cells in part.rows() if isinstance(part, Block) else [part]:
                row = dict(zip(names, cells, strict=False))
                found.append(
                    (sheet.at(line), {n: row.get(name, "").strip() for n, name in spelled.items()})
                )
    return found
