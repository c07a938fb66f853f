"""Parquet and Arrow files, as batches of typed columns."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from urllib.parse import unquote

import pyarrow
from pyarrow import ipc, parquet

from bros_core._data.files.shards import partitions
from bros_core._data.files.source import Source
from bros_core._errors import DataError, is_disk_full

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class ArrowFile:
    def __init__(self, source: Source, kind: str, stack: ExitStack) -> None:
        self._source, self._parquet = source, None
        name = source.shards[0].name if source.shards else ""
        with undamaged():
            if kind == "parquet":
                self._parquet = stack.enter_context(_open_parquet(source))
                self.schema = self._parquet.schema_arrow
            else:
                self._file = stack.enter_context(pyarrow.memory_map(str(source.path)))
                self.schema = self._open_ipc().schema
            found = partitions(name.split("/")).items()
            self._constant = {k: unquote(v) for k, v in found if k not in self.schema.names}
            for column in self._constant:
                self.schema = self.schema.append(pyarrow.field(column, pyarrow.string()))

    def batches(self, rows: int) -> Iterator[Any]:
        with undamaged():
            for batch in self._stored(rows):
                values = (value.replace(_HIVE_NULL, "") for value in self._constant.values())
                added = [pyarrow.repeat(value, len(batch)) for value in values]
                yield pyarrow.record_batch([*batch.columns, *added], names=self.schema.names)

    def _stored(self, rows: int) -> Iterator[Any]:
        if self._parquet:
            yield from self._parquet.iter_batches(rows, use_threads=False)
            return
        reader, size = self._open_ipc(), 0
        if isinstance(reader, ipc.RecordBatchFileReader):
            reader = map(reader.get_batch, range(reader.num_record_batches))
        for batch in reader:
            # Unlike Parquet's, its buffers are taken on trust unless they are checked.
            batch.validate(full=True)
            self._source.check_size(len(batch), size := size + batch.nbytes)
            yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

    def _open_ipc(self) -> Any:
        self._file.seek(0)
        is_file = self._file.read_at(6, 0) == b"ARROW1"
        return (ipc.open_file if is_file else ipc.open_stream)(self._file)


def _open_parquet(source: Source) -> Any:
    metadata = parquet.read_metadata(source.path)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    size = max(sum(group.total_byte_size for group in groups), 0)
    source.check_size(metadata.num_rows, max(size, metadata.num_rows * metadata.num_columns))
    chunks = (group.column(at) for group in groups for at in range(group.num_columns))
    delta = {c.path_in_schema for c in chunks if any("DELTA" in each for each in c.encodings)}
    # As dictionaries, a repeated string takes its room once. pyarrow cannot read deltas that way.
    flat = [
        f.name for f in metadata.schema.to_arrow_schema() if not pyarrow.types.is_nested(f.type)
    ]
    return parquet.ParquetFile(
        source.path, read_dictionary=list(set(flat) - delta), buffer_size=2**20, pre_buffer=False
    )


@contextmanager
def undamaged() -> Iterator[None]:
    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        if isinstance(error, DataError) or is_disk_full(error):
            raise
        raise DataError(
            "the Parquet or Arrow file is damaged or cut short. Save it again."
        ) from error
