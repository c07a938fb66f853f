"""Reading a user's files into a dataset."""

from pathlib import Path

from bros_core._data.checks import located
from bros_core._data.csv_table import read_csv
from bros_core._data.formats import Format, detect_format
from bros_core._data.labelled import join_splits
from bros_core._data.npz import read_npz
from bros_core._data.text import read_text_dataset
from bros_core._data.types import Dataset, by_split
from bros_core._errors import DataError

_NAMES = {"npz": "an .npz file", "csv": "a table", "jsonl": "JSON Lines"}


def read_dataset(
    train: Path | str,
    validation: Path | str | None = None,
    test: Path | str | None = None,
    *,
    label_column: str | None = None,
    id_column: str | None = None,
    tokenizer: Path | str | None = None,
) -> Dataset:
    """Read CSV, .npz or JSON Lines files, whatever their names. Raises DataError."""
    paths = {name: Path(path) for name, path in by_split(train, validation, test).items()}
    formats: dict[str, Format] = {}
    for name, path in paths.items():
        with located(name):
            if path.is_file() and path.stat().st_size == 0:
                raise DataError("the file is empty. It needs at least one row.")
            formats[name] = detect_format(path)
            if (formats[name] == "jsonl") != (formats["train"] == "jsonl"):
                raise DataError(
                    f"this reads as {_NAMES[formats[name]]}, but train as "
                    f"{_NAMES[formats['train']]}. Give every split the same format."
                )
    # A form sends a blank for a field that was left alone.
    label_column, id_column = (label_column or "").strip(), (id_column or "").strip()
    kind = _NAMES[formats["train"]]
    if (id_column or label_column not in ("", "label", "y")) and "csv" not in formats.values():
        raise DataError(f"train: {kind} has no columns. Leave out label_column and id_column.")
    if formats["train"] == "jsonl":
        return read_text_dataset(paths, Path(tokenizer) if tokenizer else None)
    if tokenizer:
        raise DataError(f"train: this is {kind}, but a tokenizer is for text. Leave it out.")
    splits = {}
    for name, path in paths.items():
        with located(name):
            if formats[name] == "npz":
                splits[name] = read_npz(path)
            else:
                label = label_column or "label"
                splits[name] = read_csv(path, label, id_column or None, needs_ids=name == "train")
    return join_splits(splits)
