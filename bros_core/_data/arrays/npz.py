"""Reading x and y from an .npz file, without unpickling and without trusting its sizes."""

import math
import zipfile
import zlib
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bros_core._data.arrays.labelled import RawSplit, raw_split
from bros_core._data.base.checks import listed
from bros_core._data.base.spool import Spool
from bros_core._data.files.archives import check_zip_member
from bros_core._data.files.source import Source
from bros_core._errors import DataError, is_disk_full

_SAVE = "Save it with numpy.savez(path, x=features, y=labels)."
NPY_ERRORS = (ValueError, EOFError, SyntaxError, TokenError, TypeError, OverflowError)
"""What NumPy raises on a damaged array: its header is parsed as a Python literal."""


def read_npz(source: Source) -> RawSplit:
    x, y = read_arrays(source, needs_labels=True)
    return raw_split(x, y)


def read_arrays(source: Source, *, needs_labels: bool) -> list[NDArray[Any]]:
    """x, and then y if it has one."""
    try:
        with zipfile.ZipFile(source.path) as archive:
            has_labels = needs_labels or "y.npy" in map(str.lower, archive.namelist())
            members = [npz_member(archive, name) for name in ("x", "y")[: 1 + has_labels]]
            source.check_size(0, sum(member.file_size for member in members))
            return [read_member(archive, member, source) for member in members]
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, *NPY_ERRORS) as error:
        if is_disk_full(error):
            raise
        raise DataError(f"the .npz file is damaged or cut short. {_SAVE}") from error


def npz_member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    arrays = [entry.removesuffix(".npy") for entry in archive.namelist() if entry.endswith(".npy")]
    matches = [entry for entry in arrays if entry.lower() == name]
    if len(matches) != 1:
        raise DataError(f"one array named {name} is needed, but it has {listed(arrays)}. {_SAVE}")
    member = archive.getinfo(f"{matches[0]}.npy")
    check_zip_member(member)
    return member


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An .npy file's shape, whether it is in Fortran order, and its type. The data comes next."""
    major, _ = npy.read_magic(file)
    # NumPy reads a header whole before it checks its length.
    if major > 1 and int.from_bytes(file.read(4), "little") > 2**16:
        raise ValueError("oversized header")
    file.seek(npy.MAGIC_LEN)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, source: Source) -> NDArray[Any]:
    with archive.open(member) as file:
        shape, fortran, dtype = read_header(file)
        if dtype.hasobject:
            raise DataError(
                f"{member.filename.removesuffix('.npy')} holds pickled Python objects, which are "
                "never loaded. Save x.astype('float64') and y.astype(str) instead."
            )
        count = math.prod(shape)
        kept_size = count if dtype == np.uint8 else count * max(dtype.itemsize, 4)
        source.check_size(shape[0] if shape else 0, kept_size)
        spool, size = Spool(), count * dtype.itemsize
        while piece := file.read(min(max(size - spool.size, 0), 2**22)):
            spool.write(piece)
    return spool.array(dtype).reshape(shape, order="F" if fortran else "C")
