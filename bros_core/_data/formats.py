"""Telling a file's format from its content, since an upload's name is lost."""

import re
from pathlib import Path
from typing import Literal

from bros_core._data.decoding import detect_encoding
from bros_core._errors import DataError

Format = Literal["npz", "csv", "jsonl"]

SUPPORTED = "Use CSV, an .npz file with x and y, or JSON Lines with text and domain."

_UNSUPPORTED = {
    rb"PAR1[\x00-\x08\x15]": "a Parquet file",
    rb"ARROW1\0": "an Arrow or Feather file",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"\x93NUMPY": "a single .npy array",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "a compressed file",
    rb"(?s).{257}ustar[\0 ][\x000 ]": "a tar archive",
    rb"\x89PNG|\xff\xd8\xff": "an image",
    rb"%PDF-": "a PDF document",
}


def detect_format(path: Path) -> Format:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    for signature, kind in _UNSUPPORTED.items():
        if re.match(signature, head):
            raise DataError(f"this is {kind}, which is not supported. {SUPPORTED}")
    text = head.decode(detect_encoding(head), "replace").lstrip("\ufeff \t\r\n")
    if text.startswith("version https://git-lfs"):
        raise DataError("this is a Git LFS pointer, not the data. Run `git lfs pull` first.")
    if re.match(r"(?i)<(!doctype|html|\?xml)", text):
        raise DataError(f"this is HTML or XML, which is not supported. {SUPPORTED}")
    if re.match(r"\[\s*\{", text):
        raise DataError("this is one JSON array. Write one object on each line: jq -c '.[]'.")
    # JSON below a comment or a Markdown fence is still JSON, and its reader names the stray line.
    return "jsonl" if re.match(r'\{|((#|//|```)[^\r\n]*[\r\n]+)+\{\s*"', text) else "csv"
