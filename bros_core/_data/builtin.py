"""The datasets that a spec can name without an upload."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bros_core._data.checks import listed, located, quoted
from bros_core._data.idx import read_idx
from bros_core._data.labelled import from_arrays
from bros_core._data.types import DatasetSummary, LabelledData
from bros_core._errors import DataError

_MNIST_FILES = {
    "train-images-idx3-ubyte": (28, 28),
    "train-labels-idx1-ubyte": (),
    "t10k-images-idx3-ubyte": (28, 28),
    "t10k-labels-idx1-ubyte": (),
}


def data_dir() -> Path:
    home = Path(os.environ.get("BROS_HOME") or "~/.bros")
    return Path(os.environ.get("BROS_DATA_DIR") or home / "data").expanduser()


def _load_digits() -> LabelledData:
    from sklearn.datasets import load_digits

    digits = load_digits()
    return from_arrays((digits.images.astype(np.uint8), digits.target))


def _load_mnist() -> LabelledData:
    folder = data_dir() / "mnist"
    paths = {name: _find_idx(folder, name) for name in _MNIST_FILES}
    if missing := [f"{name}.gz" for name, path in paths.items() if not path.is_file()]:
        raise DataError(
            f"MNIST is not installed. Put {', '.join(missing)} (gzipped or not) in {folder}, or "
            "set BROS_DATA_DIR to the folder that holds mnist/."
        )
    arrays = []
    for name, path in paths.items():
        with located(str(path)):
            arrays.append(read_idx(path, _MNIST_FILES[name]))
    with located(str(folder)):
        return from_arrays((arrays[0], arrays[1]), test=(arrays[2], arrays[3]))


def _find_idx(folder: Path, name: str) -> Path:
    # Some copies are named train-images.idx3-ubyte.
    paths = [folder / name, folder / f"{name}.gz", folder / name.replace("-idx", ".idx")]
    return next(filter(Path.is_file, paths), paths[0])


@dataclass(frozen=True)
class _Builtin:
    load: Callable[[], LabelledData]
    rows: dict[str, int]
    feature_shape: tuple[int, ...]
    classes: tuple[str, ...] = tuple("0123456789")


_BUILTINS = {
    "digits": _Builtin(_load_digits, {"train": 1797}, (8, 8)),
    "mnist": _Builtin(_load_mnist, {"train": 60_000, "test": 10_000}, (28, 28)),
}
BUILTIN_NAMES = tuple(_BUILTINS)


def _builtin(name: str) -> _Builtin:
    if name not in _BUILTINS:
        raise DataError(
            f"There is no built-in dataset {quoted(name)}. Choose from {listed(BUILTIN_NAMES)}."
        )
    return _BUILTINS[name]


def builtin_summary(name: str) -> DatasetSummary:
    """The summary of the published data, without reading any file."""
    builtin = _builtin(name)
    return DatasetSummary(
        kind="labelled",
        rows=builtin.rows,
        feature_shape=list(builtin.feature_shape),
        classes=list(builtin.classes),
    )


def load_builtin(name: str) -> LabelledData:
    return _builtin(name).load()
