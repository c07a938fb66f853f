"""Writing a table or rows of JSON in the format that the file's name says."""

import bz2
import gzip
import json
import lzma
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import IO, Any

from bros_client._output import warn, write_bytes
from bros_core import BrosError
from bros_core.internal import counted, render_csv

Rows = Iterable[Sequence[Any]]
_Writer = Callable[[Sequence[str], Rows, Path], None]
_EXCEL_ROWS, _EXCEL_CELL = 2**20, 32_767
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NEEDS = {
    ".xlsx": "openpyxl",
    **dict.fromkeys((".parquet", ".arrow", ".feather", ".zst"), "pyarrow"),
}
_UNWRITABLE = (".xls", ".xlsm", ".xlsb", ".ods", ".zip", ".tar", ".npz", ".pkl", ".arff")


def _zstandard(path: Path, _: str) -> Any:
    import pyarrow

    return pyarrow.CompressedOutputStream(str(path), "zstd")


_COMPRESSORS: dict[str, Callable[[Path, str], Any]] = {
    ".gz": lambda path, mode: gzip.GzipFile(path, mode, 6, mtime=0),
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": _zstandard,
}


def _format_of(path: Path | None) -> str:
    if path and path.suffix.lower() in _COMPRESSORS:
        path = Path(path.stem)
    return path.suffix.lower() if path else ""


def check_format(path: Path | None) -> None:
    """Before the work that fills it."""
    if (kind := _format_of(path)) in _UNWRITABLE:
        raise BrosError(f"A {kind} file cannot be written. Use .csv, .xlsx, .parquet or .jsonl.")
    for suffix in (kind, path.suffix.lower() if path else ""):
        if suffix in _NEEDS and not find_spec(_NEEDS[suffix]):
            raise BrosError(f"A {suffix} file needs: pip install {_NEEDS[suffix]}")


def is_csv(path: Path | None) -> bool:
    return not path or (_format_of(path) not in _WRITERS and path.suffix not in _COMPRESSORS)


def write_table(columns: Sequence[str], rows: Rows, path: Path | None, mark: bytes = b"") -> None:
    """As CSV that begins with `mark`, unless the name says otherwise."""
    check_format(path)
    if path is None or is_csv(path):
        write_bytes(chain([mark], render_csv(columns, rows)), path)
        return
    with _staged(path) as plain:
        _WRITERS.get(_format_of(path), _delimited)(columns, rows, plain)


def write_rows(lines: Path, path: Path, *, move: bool = False) -> None:
    """From a file of JSON Lines, which they stay unless the name says otherwise.

    With `move` that file is on the same disk, and may be used up.
    """
    check_format(path)
    if move and path.suffix == ".jsonl" and not (path.exists() or path.is_symlink()):
        lines.replace(path)
        return

    def records() -> Iterator[dict[str, Any]]:
        with lines.open("rb") as file:
            yield from map(json.loads, file)

    if (kind := _format_of(path)) not in {*_WRITERS, ".csv"} - {".jsonl", ".ndjson", ".json"}:
        with lines.open("rb") as file:
            if kind == ".json":
                with _staged(path) as plain:
                    _array((line.rstrip(b"\n") for line in file), plain)
            else:
                _pack(file, path)
        return
    columns = list(dict.fromkeys(name for record in records() for name in record))
    rows = ([record.get(name) for name in columns] for record in records())
    typed = _WRITERS.get(kind) in (_parquet, _arrow)
    write_table(columns, rows if typed else ([*map(_flat, row)] for row in rows), path)


def _flat(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


@contextmanager
def _staged(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="bros-") as folder:
        yield (plain := Path(folder, "plain"))
        with plain.open("rb") as file:
            _pack(file, path)


def _pack(file: IO[bytes], path: Path) -> None:
    if not (compressor := _COMPRESSORS.get(path.suffix.lower())):
        write_bytes(iter(partial(file.read, 2**20), b""), path)
        return
    with tempfile.TemporaryDirectory(prefix="bros-") as folder:
        with compressor(packed := Path(folder, path.name), "wb") as stream:
            shutil.copyfileobj(file, stream)
        with packed.open("rb") as content:
            write_bytes(iter(partial(content.read, 2**20), b""), path)


def _delimited(columns: Sequence[str], rows: Rows, path: Path, delimiter: str = ",") -> None:
    with path.open("wb") as file:
        file.writelines(render_csv(columns, rows, delimiter))


def _objects(columns: Sequence[str], rows: Rows) -> Iterator[bytes]:
    for row in rows:
        line = json.dumps(dict(zip(columns, row, strict=True)), ensure_ascii=False)
        yield line.encode(errors="backslashreplace")


def _lines(columns: Sequence[str], rows: Rows, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(line + b"\n" for line in _objects(columns, rows))


def _array(objects: Iterable[bytes], path: Path) -> None:
    with path.open("wb") as file:
        file.write(b"[")
        file.writelines(b",\n"[not number :] + each for number, each in enumerate(objects))
        file.write(b"\n]\n")


def _workbook(columns: Sequence[str], rows: Rows, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    sheet, cut = (book := Workbook(write_only=True)).create_sheet(), 0

    def cell(value: Any) -> Any:
        nonlocal cut
        if not isinstance(value, str):
            return value
        cut += len(value) > _EXCEL_CELL
        made = WriteOnlyCell(sheet, _NOT_XML.sub("?", value[:_EXCEL_CELL]))
        # Else =1+1 would be a formula.
        made.data_type = "s"
        return made

    sheet.append(list(map(cell, columns)))
    for number, row in enumerate(rows, 2):
        if number > _EXCEL_ROWS:
            raise BrosError(f"A workbook holds {_EXCEL_ROWS:,} rows. Use .csv or .parquet.")
        sheet.append(list(map(cell, row)))
    book.save(path)
    warn([f"{counted(cut, 'cell')} had to be cut to {_EXCEL_CELL:,} characters."] * bool(cut))


def _typed(columns: Sequence[str], rows: Rows) -> Any:
    import pyarrow

    arrays, mixed = [], []
    for name, cells in zip(
        columns, list(zip(*rows, strict=True)) or [()] * len(columns), strict=True
    ):
        try:
            arrays.append(pyarrow.array(cells))
        except (pyarrow.ArrowException, OverflowError):
            mixed.append(name)
            arrays.append(pyarrow.array([c if c is None else str(_flat(c)) for c in cells]))
    warn(
        f"The column {name!r} has values of several types, and is written as text."
        for name in mixed
    )
    return pyarrow.table(arrays, names=list(columns))


def _parquet(columns: Sequence[str], rows: Rows, path: Path) -> None:
    from pyarrow import parquet

    parquet.write_table(_typed(columns, rows), path)


def _arrow(columns: Sequence[str], rows: Rows, path: Path) -> None:
    from pyarrow import ipc

    table = _typed(columns, rows)
    with ipc.new_file(str(path), table.schema) as writer:
        writer.write_table(table)


_WRITERS: dict[str, _Writer] = {
    ".tsv": partial(_delimited, delimiter="\t"),
    ".xlsx": _workbook,
    ".parquet": _parquet,
    **dict.fromkeys((".arrow", ".feather"), _arrow),
    **dict.fromkeys((".jsonl", ".ndjson"), _lines),
    ".json": lambda columns, rows, path: _array(_objects(columns, rows), path),
}
