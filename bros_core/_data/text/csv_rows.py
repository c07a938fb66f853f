"""Rows of text in a CSV file, whose cells may be whole documents."""

import csv
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.files.decoding import choose_encoding, read_lines
from bros_core._data.files.source import Source
from bros_core._errors import DataError


def csv_header(source: Source) -> tuple[list[str], str]:
    """The first line's cells, and its delimiter."""
    with closing(read_lines(source.path.open("rb"), source.options.encoding, any_length=True)) as f:
        first = next(f, "")
    delimiter = max(",;\t|", key=first.count)
    with suppress(csv.Error):
        return next(csv.reader([first], delimiter=delimiter), []), delimiter
    return [], delimiter


def csv_objects(source: Source) -> Iterator[dict[str, Any]]:
    import pyarrow
    from pyarrow import csv as arrow_csv

    names, delimiter = csv_header(source)
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)
    reading = {"use_threads": False, "block_size": limits.MAX_LINE_LENGTH // 4, "skip_rows": 1}
    try:
        with arrow_csv.open_csv(
            source.path,
            arrow_csv.ReadOptions(**reading, encoding=encoding, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        ) as batches:
            for batch in batches:
                for row in batch.to_pylist():
                    yield {name: cell.replace("\r\n", "\n") for name, cell in row.items()}
    except (pyarrow.ArrowException, UnicodeError) as error:
        raise DataError(f"it cannot be read as a table: {quoted(str(error))}.") from None
