"""Reading x and y from an .npz file, without unpickling and without trusting its sizes."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bros_core._data.checks import check_size, listed
from bros_core._data.formats import SUPPORTED
from bros_core._data.labelled import RawSplit, raw_split
from bros_core._errors import DataError

_SAVE = "Save it with numpy.savez(path, x=features, y=labels)."
NPY_ERRORS = (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError)
"""What NumPy raises on a damaged array: its header is parsed as a Python literal."""


def read_npz(path: Path) -> RawSplit:
    try:
        with zipfile.ZipFile(path) as archive:
            x, y = _member(archive, "x"), _member(archive, "y")
            check_size(0, _expanded_size(archive, x) + _expanded_size(archive, y))
            arrays = _read_array(archive, x), _read_array(archive, y)
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, *NPY_ERRORS) as error:
        raise DataError(f"the .npz file is damaged or cut short. {_SAVE}") from error
    return raw_split(*arrays)


def _member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    names = archive.namelist()
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise DataError("this is a spreadsheet workbook, which is not supported. Save it as CSV.")
    arrays = [entry.removesuffix(".npy") for entry in names if entry.endswith(".npy")]
    if not arrays:
        raise DataError(f"this is a zip archive, which is not supported. {SUPPORTED}")
    matches = [entry for entry in arrays if entry.lower() == name]
    if len(matches) != 1:
        raise DataError(f"one array named {name} is needed, but it has {listed(arrays)}. {_SAVE}")
    member = archive.getinfo(f"{matches[0]}.npy")
    # zipfile expands a block of bzip2 or LZMA whole, however little is asked of it.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(f"{name} is compressed in a way that NumPy does not write. {_SAVE}")
    return member


def _expanded_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """The bytes that an array will take in memory, from its header alone."""
    check_size(0, member.file_size)
    with archive.open(member) as file:
        major, _ = npy.read_magic(file)
        # NumPy reads a header whole before it checks its length.
        if major > 1 and int.from_bytes(file.read(4), "little") > 2**16:
            raise ValueError("oversized header")
        file.seek(npy.MAGIC_LEN)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        name = member.filename.removesuffix(".npy")
        raise DataError(
            f"{name} holds pickled Python objects, which are never loaded. "
            "Save x.astype('float64') and y.astype(str) instead."
        )
    count = math.prod(shape)
    size = count if dtype == np.uint8 else count * max(dtype.itemsize, 4)
    check_size(shape[0] if shape else 0, size)
    if not 0 <= count * dtype.itemsize <= member.file_size:
        raise ValueError("the header does not match the member's size")
    return size


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as file:
        return npy.read_array(file, allow_pickle=False)
