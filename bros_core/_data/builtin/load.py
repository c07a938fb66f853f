"""The datasets that a spec can name without an upload."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bros_core._data.arrays.labelled import from_arrays
from bros_core._data.base.checks import listed, located, quoted
from bros_core._data.base.types import DatasetSummary, LabelledData
from bros_core._data.builtin import cifar
from bros_core._data.builtin.download import Published, download
from bros_core._data.builtin.idx import read_idx
from bros_core._data.builtin.published import CIFAR_LAYOUTS, CLASSES, FILES
from bros_core._errors import DataError


def data_dir() -> Path:
    home = Path(os.environ.get("BROS_HOME") or "~/.bros")
    return Path(os.environ.get("BROS_DATA_DIR") or home / "data").expanduser()


def _obtain(name: str, aliases: Callable[[Published], Sequence[str]], offline: bool) -> list[Path]:
    """Each of the dataset's files, under its own name or an alias. Downloads what is missing."""
    folder = data_dir() / name

    def find(file: Published) -> Path | None:
        return next(filter(Path.exists, (folder / n for n in (*aliases(file), file.name))), None)

    missing = [file for file in FILES[name] if not find(file)]
    if missing and offline:
        raise DataError(f"{name} is not installed.")
    while missing:
        try:
            download(missing[0], folder)
        except DataError as error:
            raise DataError(
                f"{name} is not installed, and cannot be downloaded ({error}). Put "
                f"{', '.join(file.name for file in missing)} from "
                f"{missing[0].url.removesuffix(missing[0].name)} in {folder}, or set "
                f"BROS_DATA_DIR to the folder that holds {name}/."
            ) from None
        del missing[0]
    return [find(file) or folder / file.name for file in FILES[name]]


def _load_digits(name: str, offline: bool) -> LabelledData:
    # Importing scikit-learn takes longer than many a job, so its file is read directly.
    package = find_spec("sklearn")
    table = Path((package and package.origin) or "").parent / "datasets/data/digits.csv.gz"
    if table.is_file():
        rows = np.loadtxt(table, np.int64, delimiter=",")
        return from_arrays((rows[:, :-1].reshape(-1, 8, 8).astype(np.uint8), rows[:, -1]))
    from sklearn.datasets import load_digits

    digits = load_digits()
    return from_arrays((digits.images.astype(np.uint8), digits.target))


def _load_idx(name: str, offline: bool) -> LabelledData:
    def expanded(file: Published) -> list[str]:
        # Some copies are named train-images.idx3-ubyte.
        return [stem := file.name.removesuffix(".gz"), stem.replace("-idx", ".idx")]

    arrays = []
    for path, shape in zip(_obtain(name, expanded, offline), [(28, 28), ()] * 2, strict=True):
        with located(str(path)):
            array = read_idx(path, shape)
            if not shape and array.max(initial=0) >= len(CLASSES[name]):
                raise DataError("it has a label above 9. Replace it with a fresh copy.")
        arrays.append(array if shape else np.array(CLASSES[name])[array])
    with located(str(data_dir() / name)):
        return from_arrays((arrays[0], arrays[1]), test=(arrays[2], arrays[3]))


def _load_cifar(name: str, offline: bool) -> LabelledData:
    expanded, train, test, label_bytes = CIFAR_LAYOUTS[name]
    folder = data_dir() / name
    images = [folder / "train.tar.gz", folder / "test.tar.gz"]
    published = [folder / expanded, folder / FILES[name][0].name]
    if all(map(Path.is_file, images)) and not any(map(Path.exists, published)):
        splits = []
        for path in images:
            with located(str(path)):
                splits.append(cifar.read_images(path))
    else:
        (path,) = _obtain(name, lambda _: [expanded], offline)
        with located(str(path)):
            splits = list(cifar.read_binary(path, train, test, label_bytes, CLASSES[name]))
    with located(str(folder)):
        return from_arrays(splits[0], test=splits[1])


@dataclass(frozen=True)
class _Builtin:
    load: Callable[[str, bool], LabelledData]
    rows: dict[str, int]
    feature_shape: tuple[int, ...]


_MNIST = _Builtin(_load_idx, {"train": 60_000, "test": 10_000}, (28, 28))
_CIFAR = _Builtin(_load_cifar, {"train": 50_000, "test": 10_000}, (32, 32, 3))
_BUILTINS = {"digits": _Builtin(_load_digits, {"train": 1797}, (8, 8))}
_BUILTINS |= {"mnist": _MNIST, "fashion_mnist": _MNIST, "cifar10": _CIFAR, "cifar100": _CIFAR}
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
        classes=sorted(CLASSES[name]),
    )


def load_builtin(name: str, *, offline: bool = False) -> LabelledData:
    return _builtin(name).load(name, offline)
