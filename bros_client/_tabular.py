"""A pandas DataFrame and a Hugging Face dataset, behind one interface.

Neither library is a dependency. Whoever holds such an object has imported its library already.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bros_core import DataError

_JOB = "bros_job"
_FIT_FOR_AN_ID = re.compile(r"(?!\s*[+-]?\d*[.,]\d+\s*$)(?=.*\S)[^\x00-\x1f]{1,256}")
_BATCH_ROWS = 256


def _is(data: Any, library: str, kind: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(library), kind, ()))


class Frame:
    SUFFIX = ".csv"

    def __init__(self, data: Any) -> None:
        if getattr(data.columns, "nlevels", 1) > 1:
            raise DataError("The frame's columns have several levels. Give each a single name.")
        self.data, self.names = data, list(data.columns)
        self.class_columns: list[Any] = []

    def write(self, path: Path) -> None:
        # Not Parquet, which refuses the mixed columns that messy frames have. Without its name,
        # the index is read as the rows' ids and never as a feature.
        frame, index = self.data.copy(deep=False), self.data.index
        if index.dtype.kind not in "iu" or index.hasnans:
            ids = (index.to_flat_index() if index.nlevels > 1 else index.astype(str)).map(str)
            fit = all(map(_FIT_FOR_AN_ID.fullmatch, ids))
            frame.index = ids if fit else range(len(ids))
        for place, kind in enumerate(frame.dtypes):
            # An array is printed rounded, and with its middle left out.
            if kind == np.dtype(object) and np.ndarray in map(type, frame.iloc[:, place]):
                cells = frame.iloc[:, place]
                frame.isetitem(place, cells.map(lambda c: c.tolist() if np.ndim(c) else c))
        # With another line end, Python 3.11 does not quote a cell that holds a carriage return.
        frame.to_csv(path, index_label="", lineterminator="\r\n")

    def values(self, name: Any) -> list[Any]:
        return list(self.data[name].tolist())

    def declared(self, name: Any) -> dict[str, Any]:
        """The classes that a column's type names, with the value of each."""
        return {str(value): value for value in getattr(self.data[name].dtype, "categories", ())}

    def with_numbers(self, name: str, values: Sequence[float | None]) -> "Frame":
        return self._with(name, np.array(values, dtype=float))

    def with_labels(self, name: Any, like: Any, changed: Mapping[int, Any]) -> "Frame":
        """With a column that is a copy of `like`, but for the values in some rows."""
        column = self.data[like].reset_index(drop=True)
        if hasattr(column.dtype, "categories"):
            new = [v for v in dict.fromkeys(changed.values()) if v not in column.cat.categories]
            column = column.cat.add_categories(new) if new else column
        values = column.astype(object)
        values.iloc[list(changed)] = list(changed.values())
        return self._with(name, values.astype(column.dtype).set_axis(self.data.index))

    def _with(self, name: Any, values: Any) -> "Frame":
        frame = self.data.copy()
        frame[name] = values
        return Frame(frame)

    def without(self, rows: Sequence[int]) -> "Frame":
        return Frame(self.data.take(np.delete(np.arange(len(self.data)), list(rows))))

    def marked(self, job_id: str) -> Any:
        self.data.attrs[_JOB] = job_id
        return self.data


class HuggingFace:
    """Of a `DatasetDict`, the training split."""

    SUFFIX = ".parquet"

    def __init__(self, data: Any, splits: Any = None) -> None:
        self.data, self.splits, self.names = data, splits, list(data.column_names)
        kinds = data.features.items()
        self.class_columns = [name for name, kind in kinds if _is(kind, "datasets", "ClassLabel")]

    def write(self, path: Path) -> None:
        # An image may be only a path on this machine, so its bytes are put in.
        embed = import_module("datasets.table").embed_table_storage
        schema = self.data.features.arrow_schema
        with import_module("pyarrow.parquet").ParquetWriter(path, schema) as writer:
            for batch in self.data.with_format("arrow").iter(_BATCH_ROWS):
                writer.write_table(embed(batch.replace_schema_metadata(schema.metadata)))

    def values(self, name: str) -> list[Any]:
        return list(self.data.select_columns([name]).with_format(None)[:][name])

    def declared(self, name: str) -> dict[str, Any]:
        names = getattr(self.data.features[name], "names", ())
        return {str(each): number for number, each in enumerate(names)}

    def with_numbers(self, name: str, values: Sequence[float | None]) -> "HuggingFace":
        return self._with(name, values, import_module("datasets").Value("float64"))

    def with_labels(self, name: str, like: str, changed: Mapping[int, Any]) -> "HuggingFace":
        values = [changed.get(row, value) for row, value in enumerate(self.values(like))]
        return self._with(name, values, self.data.features[like])

    def _with(self, name: str, values: Sequence[Any], kind: Any) -> "HuggingFace":
        data, order = self.data.with_format(None), list(dict.fromkeys([*self.names, name]))
        data = data.remove_columns(name) if name in self.names else data
        data = data.add_column(name, values, feature=kind).select_columns(order)
        form = dict(self.data.format)
        if set(form["columns"]) == set(self.names):
            form["columns"] = None
        settings = form.pop("format_kwargs")
        return HuggingFace(data.with_format(**form, **settings), self.splits)

    def without(self, rows: Sequence[int]) -> "HuggingFace":
        kept = np.delete(np.arange(len(self.data)), list(rows))
        return HuggingFace(self.data.select(kept) if rows else self.data, self.splits)

    def marked(self, job_id: str) -> Any:
        whole = type(self.splits)(self.splits | {"train": self.data}) if self.splits else self.data
        setattr(whole, _JOB, job_id)
        return whole


Tabular = Frame | HuggingFace


def is_split(data: Any) -> bool:
    return _is(data, "datasets", "DatasetDict")


def as_tabular(data: Any) -> Tabular | None:
    if is_split(data):
        if "train" not in data:
            raise DataError(f"There is no train split among {list(data)}. Give one split.")
        return HuggingFace(data["train"], data)
    if _is(data, "datasets", "Dataset"):
        return HuggingFace(data)
    return Frame(data) if hasattr(data, "columns") and hasattr(data, "to_csv") else None


def tabular(data: Any) -> Tabular:
    if (found := as_tabular(data)) is None:
        raise DataError(
            "Give a pandas DataFrame, or a Hugging Face Dataset or DatasetDict, not a "
            f"{type(data).__name__}. Files and arrays go to `upload`."
        )
    return found


def job_id_of(checked: Any) -> str:
    with suppress(AttributeError, KeyError, TypeError):
        return str(vars(checked).get(_JOB) or checked.attrs[_JOB])
    raise DataError("This does not name its job. Give a job's id, or what `clean` returned.")
