"""Rows of text in a CSV file, whose cells may be whole documents."""

import csv
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import counted, listed, quoted
from bros_core._data.files.decoding import choose_encoding, read_lines
from bros_core._data.files.source import Source
from bros_core._data.text.forms import has_document
from bros_core._errors import DataError

_MOST_TITLE_LINES = 20


def csv_header(source: Source, *, below_title: bool = False) -> tuple[list[str], str, int]:
    """Its cells, its delimiter and its line."""
    lines = read_lines(source.path.open("rb"), source.options.encoding, any_length=True)
    found = []
    with closing(lines):
        for number, line in enumerate(islice(lines, 1 + _MOST_TITLE_LINES * below_title), 1):
            delimiter = max(",;\t|", key=line.count)
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                found.append((cells, delimiter, number))
    return next((each for each in found if has_document(each[0])), [*found, ([], ",", 1)][0])


def csv_objects(source: Source) -> Iterator[dict[str, Any]]:
    import pyarrow
    from pyarrow import csv as arrow_csv

    names, delimiter, line = csv_header(source, below_title=True)
    if line > 1:
        source.note(
            f"left out the {counted(line - 1, 'line')} above the header {listed(names, 4)}."
        )
    names = [name or f"column {number}" for number, name in enumerate(names, 1)]
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)
    reading = {"use_threads": False, "block_size": limits.MAX_LINE_LENGTH // 4, "skip_rows": line}
    try:
        with arrow_csv.open_csv(
            source.path,
            arrow_csv.ReadOptions(**reading, encoding=encoding, column_names=names),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                invalid_row_handler=lambda row: "error" if row.text.strip() else "skip",
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        ) as batches:
            for batch in batches:
                for row in batch.to_pylist():
                    yield {name: cell.replace("\r\n", "\n") for name, cell in row.items()}
    except (pyarrow.ArrowException, UnicodeError) as error:
        raise DataError(f"it cannot be read as a table: {quoted(str(error))}.") from None
