"""Turning labels as they were written into classes that all splits share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, composed, quoted
from bros_core._errors import DataError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
# Codes such as 007 and 2E4 parse as numbers, but their spelling is their name.
_CODE = re.compile(r"0\d+|\d+[eE]\d+")


@dataclass(frozen=True)
class Labels:
    """One split's labels: row i has `names[codes[i]]`. A name may be listed twice."""

    names: list[str]
    codes: NDArray[np.int64]


def class_name(label: str, place: str) -> str:
    """The class that a label stands for: 1, 1.0 and " 1" are all "1"."""
    name = composed(clean_name(label, f"{place}: the label"))
    if name in ("nan", "NaN", "#N/A", "<NA>"):
        raise DataError(
            f"{place}: the label {quoted(name)} is a missing value. Fill it in or remove the row."
        )
    if _NUMBER.fullmatch(name) and not _CODE.fullmatch(name):
        number = Decimal(name)
        if number == int(number):
            return clean_name(str(int(number)), f"{place}: the label")
    return name


def check_class_count(count: int) -> None:
    if count > limits.MAX_CLASSES:
        raise DataError(
            f"there are more than {limits.MAX_CLASSES:,} different labels. "
            "Check that the labels are classes, not measurements or ids."
        )


def labels_from_array(y: NDArray[Any]) -> Labels:
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.ndim != 1:
        raise DataError(
            f"y has shape {y.shape}, but must hold one label for each row. "
            "For one-hot labels, use y.argmax(axis=1)."
        )
    if y.dtype.kind in "OT":
        # pandas keeps strings as objects, and their gaps as None or NaN.
        y = np.array([_object_label(value, row) for row, value in enumerate(y)], dtype=np.str_)
    if y.dtype.kind not in "biufUS":
        raise DataError(f"y has type {y.dtype}. Use integers, booleans or strings.")
    if y.dtype.kind == "f" and (bad := ~np.isfinite(y) | (y != np.floor(y))).any():
        row = int(bad.argmax())
        raise DataError(f"y[{row}] is {y[row]}. Labels must be whole numbers or class names.")
    values, first_rows, codes = np.unique(y, return_index=True, return_inverse=True)
    check_class_count(len(values))
    names = [
        class_name(_as_text(value, row), f"y[{row}]")
        for value, row in zip(values.tolist(), first_rows.tolist(), strict=True)
    ]
    return Labels(names, codes.astype(np.int64))


def _object_label(value: object, row: int) -> str:
    if not isinstance(value, str | bytes | int | float | np.number | np.bool_):
        raise DataError(f"y[{row}] is {quoted(repr(value))}, which is no label. Give it a class.")
    return class_name(_as_text(value, row), f"y[{row}]")


def _as_text(value: object, row: int) -> str:
    if isinstance(value, float | np.floating):
        if np.isfinite(value) and value == np.floor(value):
            return str(int(value))
        raise DataError(f"y[{row}] is {value}. Labels must be whole numbers or class names.")
    try:
        return value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError:
        raise DataError(f"y[{row}] is not valid UTF-8. Store the labels as str.") from None


def sorted_classes(names: Iterable[str]) -> tuple[str, ...]:
    """Numbers by value, then other names by code point."""
    distinct = set(names)
    check_class_count(len(distinct))
    numbers: dict[Decimal, str] = {}
    for name in sorted(filter(_NUMBER.fullmatch, distinct)):
        other = numbers.setdefault(Decimal(name), name)
        if other != name:
            raise DataError(
                f"{quoted(other)} and {quoted(name)} could be one class or two. "
                "Write them the same way, or rename one."
            )
    words = distinct.difference(numbers.values())
    return (*(numbers[value] for value in sorted(numbers)), *sorted(words))
