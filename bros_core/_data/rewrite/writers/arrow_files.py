"""Reading a Parquet or Arrow file with its own types, and writing one with the same settings."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow
from pyarrow import compute, ipc, parquet, types

from bros_core._data.files.arrow import ArrowFile
from bros_core._data.files.source import Source

_BATCH_BYTES = 2**26
_CODECS = {b"\x04\x22\x4d\x18": "lz4", b"\x28\xb5\x2f\xfd": "zstd"}
_PARQUET_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "lz4", "LZ4_HADOOP": "lz4"}
_ENCODINGS = ("DELTA_BINARY_PACKED", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY")


class Stored:
    def __init__(self, source: Source, kind: str, stack: ExitStack) -> None:
        self._source, self._kind = source, kind
        if kind == "parquet":
            file = parquet.ParquetFile(source.path, buffer_size=2**20, pre_buffer=False)
            self._reader = stack.enter_context(file)
            self.schema = file.schema_arrow
        else:
            mapped = stack.enter_context(pyarrow.memory_map(str(source.path)))
            self._is_file = mapped.read_at(6, 0) == b"ARROW1"
            self._reader = (ipc.open_file if self._is_file else ipc.open_stream)(mapped)
            self.schema = self._reader.schema

    def batches(self) -> Iterator[Any]:
        """As they are stored, but a row group that is large in memory comes in pieces."""
        if self._kind == "parquet":
            rows, size = self._fitting_rows(), 0
            for group in range(self._reader.num_row_groups):
                for batch in self._reader.iter_batches(rows, [group], use_threads=False):
                    self._source.check_size(0, size := size + batch.nbytes)
                    yield batch
        elif self._is_file:
            yield from map(self._reader.get_batch, range(self._reader.num_record_batches))
        else:
            yield from self._reader

    def _fitting_rows(self) -> int:
        """A long string that repeats takes its room once in the file, but each time here."""
        widest, nested = 1, any(types.is_nested(field.type) for field in self.schema)
        with ExitStack() as stack:
            file = ArrowFile(self._source, self._kind, stack)
            for batch in file.batches(256 if nested else max(1, 2**18 // len(self.schema))):
                widest = max(widest, sum(map(_width, batch.columns)))
        return max(1, min(_BATCH_BYTES // widest, 2**20))

    def write_like(self, target: Path, batches: Iterable[Any]) -> None:
        if self._kind == "parquet":
            writer = parquet.ParquetWriter(target, self.schema, **self._parquet_settings())
        else:
            options = ipc.IpcWriteOptions(compression=self._ipc_codec(), use_threads=False)
            new = ipc.new_file if self._is_file else ipc.new_stream
            writer = new(str(target), self.schema, options=options)
        with writer:
            for batch in filter(len, batches):
                writer.write_batch(batch)

    def _parquet_settings(self) -> dict[str, Any]:
        metadata = self._reader.metadata
        chunks = list(map(metadata.row_group(0).column, range(metadata.num_columns)))
        paths = [chunk.path_in_schema for chunk in chunks]
        codecs = [_PARQUET_CODECS.get(each.compression, each.compression) for each in chunks]
        listed = [chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page]
        return {
            "version": metadata.format_version,
            "compression": dict(zip(paths, codecs, strict=True))
            if {*codecs[1:]} - {codecs[0]}
            else codecs[0],
            "use_dictionary": listed,
            "column_encoding": {
                chunk.path_in_schema: encoding
                for chunk in chunks
                for encoding in chunk.encodings
                if encoding in _ENCODINGS and not chunk.has_dictionary_page
            }
            or None,
            "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in chunks),
            "use_compliant_nested_type": not any(".list.item" in path for path in paths),
        }

    def _ipc_codec(self) -> str | None:
        """pyarrow does not tell, but a compressed buffer has its length and then a signature."""
        with pyarrow.memory_map(str(self._source.path)) as file, suppress(pyarrow.ArrowException):
            file.seek(max(0, file.read(128).find(b"\xff" * 4)))
            for message in islice(ipc.MessageReader.open_stream(file), 20):
                if codec := _CODECS.get(bytes(memoryview(message.body or b"")[8:12])):
                    return codec
        return None


def _width(column: Any) -> int:
    if types.is_dictionary(column.type) and any(
        word in str(column.type.value_type) for word in ("string", "binary")
    ):
        return 8 + int(compute.max(compute.binary_length(column.dictionary)).as_py() or 0)
    return int(column.nbytes // max(1, len(column)))
