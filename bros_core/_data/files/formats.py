"""Telling a file's format from its content, since an upload's name is lost."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from bros_core._data.files.decoding import detect_encoding
from bros_core._errors import DataError

Format = Literal[
    "csv",
    "xlsx",
    "parquet",
    "arrow",
    "arff",
    "npz",
    "jsonl",
    "json",
    "zip",
    "tar",
    "folder",
    "compressed",
]

_READABLE = ("jpg", "jpeg", "jfif", "png", "bmp", "gif", "tif", "tiff", "webp", "ppm", "pgm", "pbm")
# The last ones cannot be read, and leaving them out would quietly lose rows.
IMAGE_SUFFIXES = {f".{name}" for name in (*_READABLE, "heic", "heif", "avif")}

SUPPORTED = (
    "Use a table (CSV, xlsx, Parquet, Arrow or ARFF), an .npz file, JSON, or a zip or tar with a "
    "folder for each class or domain."
)

_COMPRESSED = rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|[P-_]\x2aM\x18"
_SIGNATURES: dict[bytes, Format] = {
    rb"PAR1[\x00-\x08\x15]": "parquet",
    rb"(?s)ARROW1\0|\xff{4}...\0\x10\0": "arrow",
    _COMPRESSED: "compressed",
    rb"(?s).{257}ustar[\0 ][\x000 ]": "tar",
}
_UNSUPPORTED = {
    rb"FEA1": "a Feather file of version 1",
    rb"__label__": "fastText's format",
    rb"[+-]?\d+ \d+:[-\d.e]+ \d+:": "LIBSVM's format",
    rb"SQLite format 3": "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"\x93NUMPY": "a single .npy array",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR file",
    rb"\x89PNG|\xff\xd8\xff": "a single image",
    rb"%PDF-": "a PDF document",
}


def is_compressed(head: bytes) -> bool:
    return bool(re.match(_COMPRESSED, head))


def _zip_format(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise DataError("the file is damaged or cut short. Save it again.") from error
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(name.endswith("/data.pkl") for name in names):
        raise DataError(f"this is a PyTorch pickle, which is never loaded. {SUPPORTED}")
    return "npz" if any(name.endswith(".npy") and "/" not in name for name in names) else "zip"


def detect_format(path: Path) -> Format:
    if path.is_dir():
        return "folder"
    with path.open("rb") as file:
        head = file.read(2**16)
    if not head:
        raise DataError("the file is empty. It needs at least one row.")
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, head):
            raise DataError(f"this is {kind}, which is not supported. {SUPPORTED}")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_format(path)
    text = head.decode(detect_encoding(head), "replace").lstrip("\ufeff \t\r\n")
    if text.startswith("version https://git-lfs"):
        raise DataError("this is a Git LFS pointer, not the data. Run `git lfs pull` first.")
    if re.match(r"(?i)<(!doctype|html|\?xml)", text):
        raise DataError(f"this is HTML or XML, which is not supported. {SUPPORTED}")
    if re.match(r"(?i)(%[^\r\n]*[\r\n]\s*)*@relation\s", text):
        return "arff"
    if re.match(r"\[(\s*null\s*,)*\s*\{", text):
        return "json"
    if re.match(r"(null\s+)+\{", text):
        return "jsonl"
    # JSON below a comment or a Markdown fence is still JSON, and its reader names the stray line.
    return "jsonl" if re.match(r'\{|((#|//|```)[^\r\n]*[\r\n]+)+\{\s*"', text) else "csv"
