"""Changing the labels of an .npz file."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from bros_core._data.arrays.labels import Labels, labels_from_array
from bros_core._data.arrays.npz import NPY_ERRORS, npz_member, read_header, read_member
from bros_core._data.base.checks import listed, quoted
from bros_core._data.base.spool import row_blocks
from bros_core._data.files.archives import check_zip_member, undamaged_archive
from bros_core._data.files.source import Source
from bros_core._data.rewrite.archives import copy_zip
from bros_core._data.rewrite.edits import Changes, Warn, example_rows
from bros_core._data.rewrite.packing import Repacking, Scratch
from bros_core._errors import DataError


def write_npz(
    source: Source, labels: Labels, changes: Changes, scratch: Scratch, warn: Warn
) -> Path:
    kept, plan, others = np.ones(len(labels.codes), bool), Repacking(), []
    kept[[row for row, name in changes.items() if name is None]] = False
    with undamaged_archive(), zipfile.ZipFile(source.path) as archive:
        x, y = npz_member(archive, "x"), npz_member(archive, "y")
        source.check_size(0, sum(info.file_size for info in archive.infolist()))
        for entry, info in enumerate(archive.infolist()):
            check_zip_member(info)
            if info is y:
                array = _relabelled(read_member(archive, info, source), labels, changes)
            elif not kept.all() and _has_rows(archive, info, len(kept)):
                array = read_member(archive, info, source)
                others += [info.filename.removesuffix(".npy")] * (info is not x)
            else:
                continue
            plan.contents[entry] = _saved(array, kept, scratch())
    if others:
        warn(f"The dropped rows were also taken out of {listed(others)}, which had one for each.")
    copy_zip(source.path, target := scratch(), plan)
    return target


def _has_rows(archive: zipfile.ZipFile, info: zipfile.ZipInfo, rows: int) -> bool:
    try:
        with archive.open(info) as file:
            shape, _, dtype = read_header(file)
    except NPY_ERRORS:
        return False
    if shape[:1] == (rows,) and dtype.hasobject:
        raise DataError(
            f"rows cannot be dropped from {quoted(info.filename)}, which holds pickled Python "
            "objects. Save it with astype(str), and run the job again."
        )
    return shape[:1] == (rows,)


def _relabelled(y: NDArray[Any], labels: Labels, changes: Changes) -> NDArray[Any]:
    values = {name: y[row].reshape(1) for name, row in example_rows(labels, changes).items()}
    values |= {n: _value(y.dtype, n) for n in changes.values() if n is not None and n not in values}
    # Strings get room for a longer one.
    new = y.astype(max([y.dtype, *(v.dtype for v in values.values())], key=lambda t: t.itemsize))
    for row, name in changes.items():
        if name is not None:
            new[row] = values[name][0]
    return new


def _value(dtype: np.dtype[Any], name: str) -> NDArray[Any]:
    with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        if dtype.kind in "US":
            value = np.array([name if dtype.kind == "U" else name.encode()])
        else:
            value = np.array([name == "True" if dtype.kind == "b" else int(name)]).astype(dtype)
        if labels_from_array(value).names == [name]:
            return value
    raise DataError(
        f"y has the type {dtype}, so it cannot take the label {quoted(name)}. Choose another "
        "label, or save y.astype(str) and run the job again."
    )


def _saved(array: NDArray[Any], kept: NDArray[np.bool_], path: Path) -> Path:
    header = npy.header_data_from_array_1_0(array)
    header["shape"] = (int(kept.sum()), *array.shape[1:])
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        if header["fortran_order"]:
            lines = array.T.reshape(-1, len(array))
            file.writelines(lines[p][:, kept].tobytes() for p in row_blocks(len(lines), kept.shape))
        elif array.size:
            parts = row_blocks(len(array), array.shape[1:])
            file.writelines(array[part][kept[part]].tobytes() for part in parts)
    return path
