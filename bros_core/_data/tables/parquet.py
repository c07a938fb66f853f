"""Parquet files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import compress, count
from typing import Any

from bros_core._data.base.checks import name_key, quoted
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Row
from bros_core._data.tables.sheet import MAX_CELL_LENGTH, Sheet
from bros_core._errors import DataError

_BATCH_CELLS = 2**17


def _checked_metadata(source: Source) -> Any:
    from pyarrow import parquet

    metadata = parquet.read_metadata(source.path)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    size = max(sum(group.total_byte_size for group in groups), 0)
    source.check_size(metadata.num_rows, max(size, metadata.num_rows * metadata.num_columns))
    return metadata


def parquet_objects(source: Source) -> Iterator[dict[str, Any]]:
    """Each row whole, with its lists and records."""
    from pyarrow import parquet

    with _undamaged():
        _checked_metadata(source)
        with parquet.ParquetFile(source.path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in file.iter_batches(64, use_threads=False):
                yield from batch.to_pylist()


def parquet_names(source: Source) -> list[str]:
    with _undamaged():
        return list(_checked_metadata(source).schema.to_arrow_schema().names)


def open_parquet(source: Source, stack: ExitStack) -> Sheet:
    from pyarrow import parquet, types

    with _undamaged():
        ignored = set(map(name_key, source.options.ignore_columns))
        schema = _checked_metadata(source).schema.to_arrow_schema()
        for field in schema:
            if types.is_nested(field.type) and name_key(field.name) not in ignored:
                raise DataError(
                    f"the column {quoted(field.name)} holds lists or records. Put it in "
                    "ignore_columns, or give vectors as an .npz file."
                )
        flat = [field.name for field in schema if not types.is_nested(field.type)]
        # As dictionaries, a repeated string takes its room once.
        file = parquet.ParquetFile(
            source.path, read_dictionary=flat, buffer_size=2**20, pre_buffer=False
        )
        stack.enter_context(file)
    if not (header := layout.find_header([(1, schema.names)], source.options)):
        raise layout.no_label_column([[(1, schema.names)] if flat else []], source.options, "row")

    def rows() -> Iterator[Row]:
        line = 0
        with _undamaged():
            for batch in file.iter_batches(max(1, _BATCH_CELLS // len(schema)), use_threads=False):
                for cells in zip(*map(_as_text, batch.columns), strict=True):
                    line += 1
                    if any(map(str.strip, cells)):
                        yield line, list(cells)

    is_number = (types.is_floating(each) or types.is_decimal(each) for each in schema.types)
    typed = set(compress(count(), is_number))
    return Sheet(layout.assign_columns(header, source.options, "row"), rows, typed=typed)


def _as_text(column: Any) -> list[str]:
    import pyarrow
    from pyarrow import compute, types

    if types.is_nested(column.type):
        return [""] * len(column)
    if types.is_dictionary(column.type):
        used = column.indices.unique().drop_null()
        texts = dict(zip(used.to_pylist(), _as_text(column.dictionary.take(used)), strict=True))
        return [texts.get(index, "") for index in column.indices.to_pylist()]
    if types.is_integer(column.type) or types.is_floating(column.type):
        return compute.cast(column, pyarrow.string()).fill_null("").to_pylist()  # type: ignore[no-any-return]
    values = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in column.to_pylist())
    return ["" if value is None else str(value)[:MAX_CELL_LENGTH] for value in values]


@contextmanager
def _undamaged() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise DataError("the Parquet file is damaged or cut short. Save it again.") from error
