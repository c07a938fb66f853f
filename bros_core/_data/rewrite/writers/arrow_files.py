"""Reading a Parquet or Arrow file with its own types, and writing one with the same settings."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from inspect import signature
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
_TIME_IN_UTC = "write_time_adjusted_to_utc"
_ENCODINGS = ("DELTA_BINARY_PACKED", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY")


class Stored:
    def __init__(self, source: Source, kind: str, stack: ExitStack) -> None:
        self._source, self._kind = source, kind
        if kind == "parquet":
            file = _opened(source.path, "ns" if _fits_nanoseconds(source.path) else "us")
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

    def changed_types(self, target: Path) -> list[str]:
        """The columns that were written with another type. pyarrow's settings are for all."""
        if self._kind != "parquet":
            return []
        before, after = (_stored_types(path) for path in (self._source.path, target))
        return [old[0] for old, new in zip(before, after, strict=True) if old[1:] != new[1:]]

    def _parquet_settings(self) -> dict[str, Any]:
        metadata = self._reader.metadata
        chunks = list(map(metadata.row_group(0).column, range(metadata.num_columns)))
        paths = [chunk.path_in_schema for chunk in chunks]
        codecs = [_PARQUET_CODECS.get(each.compression, each.compression) for each in chunks]
        listed = [chunk.path_in_schema for chunk in chunks if chunk.has_dictionary_page]
        kinds = " ".join(":".join(own[1:]) for own in _stored_types(self._source.path))
        # Most writers call every file version 1, in which pyarrow would change these types.
        is_newer = "nanoseconds" in kinds or "bitWidth=32, isSigned=false" in kinds
        in_utc = {_TIME_IN_UTC: True} if "Time(isAdjustedToUTC=true" in kinds else {}
        return {
            **(in_utc if _TIME_IN_UTC in signature(parquet.ParquetWriter).parameters else {}),
            "store_decimal_as_integer": "INT32:Decimal" in kinds or "INT64:Decimal" in kinds,
            "version": "2.6" if is_newer else metadata.format_version,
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


def _opened(path: Path, int96_unit: str) -> Any:
    return parquet.ParquetFile(
        path, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
    )


def _stored_types(path: Path) -> list[tuple[str, str, str]]:
    schema = parquet.read_metadata(path).schema
    columns = map(schema.column, range(len(schema)))
    return [(c.path, c.physical_type, str(c.logical_type).split(", is_from")[0]) for c in columns]


def _fits_nanoseconds(path: Path) -> bool:
    """A time of Spark's beyond 1677 to 2262, such as 9999-12-31, would come back as another."""
    if not (names := [name for name, kind, _ in _stored_types(path) if kind == "INT96"]):
        return True
    with _opened(path, "us") as file:
        for batch in file.iter_batches(columns=names, use_threads=False):
            for column in (each for each in batch.columns if types.is_timestamp(each.type)):
                farthest = compute.max(compute.abs(column.cast(pyarrow.int64()))).as_py()
                if (farthest or 0) >= 2**63 // 1000:
                    return False
    return True


def _width(column: Any) -> int:
    if types.is_dictionary(column.type) and any(
        word in str(column.type.value_type) for word in ("string", "binary")
    ):
        return 8 + int(compute.max(compute.binary_length(column.dictionary)).as_py() or 0)
    return int(column.nbytes // max(1, len(column)))
