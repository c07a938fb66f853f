"""From a job's files and new rows to a table of predictions."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import BaseModel

from bros_core._data import NewRows, ReadOptions, counted, listed, read_new_rows
from bros_core._definitions import Predictor
from bros_core._errors import DataError, SpecError
from bros_core._predicting.files import open_job, require_classifier, undamaged
from bros_core._result import Cell
from bros_core._training import Table, usable_device

_BATCH = 256


class Prediction(BaseModel):
    """`table` is column name to values, with a line for each new row."""

    table: dict[str, list[Cell]]
    accuracy: float | None
    """On the `labelled_rows`, if there are any."""
    labelled_rows: int
    warnings: list[str]


def predict(
    model: str | os.PathLike[str],
    rows: Any,
    *,
    probabilities: bool = False,
    label_column: str | None = None,
    id_column: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    device: str = "auto",
    summary: Mapping[str, Any] | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Prediction:
    """Apply a job's model to new rows, read as its training rows were.

    Args:
        model: A folder of the job's artifacts.
        rows: A path, an array, or a table that has `to_parquet`, such as a DataFrame.
        probabilities: Add a column for each class.
        label_column: As in `read_dataset`, like the next five.
        id_column: The ids.
        header: Whether there is one.
        sheet: A workbook's sheet.
        encoding: The code page.
        decimal: The decimal mark.
        device: `auto`, `cpu`, `cuda` or `cuda:N`.
        summary: The dataset's, which only an earlier release's files need.
        on_progress: Gets the rows done and their total.
    """
    given = {"label_column": label_column, "id_column": id_column, "header": header}
    options = ReadOptions.checked(**given, sheet=sheet, encoding=encoding, decimal=decimal)
    try:
        where, warnings = usable_device(device)
    except RuntimeError:
        raise SpecError("device", f"{device!r} is not auto, cpu, cuda or cuda:N") from None
    with ExitStack() as stack:
        job = open_job(Path(model), summary, stack)
        with undamaged(Path(model)):
            predictor: Predictor = resolve_name(require_classifier(job.spec.task))(job, where)
        new = read_new_rows(*_readable(rows, stack), job.form, options, predictor.unused)
        table = _table(predictor, new, job.form.classes, probabilities, on_progress)
    accuracy, labelled, remarks = _judged(new.labels, table["predicted_label"], job.form.classes)
    warnings += [*predictor.warnings, *new.notes, *remarks]
    return Prediction(table=table, accuracy=accuracy, labelled_rows=labelled, warnings=warnings)


def _readable(rows: Any, stack: ExitStack) -> tuple[Path | NDArray[Any], str]:
    """With its name in messages."""
    if isinstance(rows, str | os.PathLike):
        return Path(rows), Path(rows).name or str(rows)
    try:
        if not hasattr(rows, "to_parquet"):
            return np.asarray(rows), "rows"
        path = Path(stack.enter_context(TemporaryDirectory(prefix="bros-")), "rows")
        rows.to_parquet(str(path))
    except (ValueError, TypeError, NotImplementedError) as error:
        raise DataError(f"rows: they are neither an array nor a table ({error}).") from None
    return path, "rows"


def _table(
    predictor: Predictor,
    new: NewRows,
    classes: list[str],
    every_class: bool,
    on_progress: Callable[[int, int], None] | None,
) -> Table:
    count = len(new.labels)
    table: Table = {"index": list(range(count))}
    if new.split.ids is not None:
        table["id"] = new.split.ids.tolist()
    if any(new.labels):
        table["label"] = list(new.labels)
    names = [
        "predicted_label",
        "probability",
        *(f"probability/{c}" for c in classes if every_class),
    ]
    table |= {name: [] for name in names}
    for start in range(0, count, _BATCH):
        rows = np.arange(start, min(count, start + _BATCH))
        with torch.no_grad():
            found = predictor.probabilities(new.split, rows)
        if (lost := found.isnan().any(1)).any():
            row = rows[lost.numpy()][0]
            raise DataError(f"The model overflows on the row with index {row}. Check its values.")
        best, places = found.max(1)
        columns = [[classes[place] for place in places.tolist()], best.tolist()]
        columns += found.T.tolist() if every_class else []
        for name, values in zip(names, columns, strict=True):
            table[name] += values
        if on_progress:
            on_progress(start + len(rows), count)
    return table


def _judged(
    labels: list[str | None], predicted: list[Cell], classes: list[str]
) -> tuple[float | None, int, list[str]]:
    """The accuracy, how many rows it is of, and any warning."""
    pairs = [pair for pair in zip(labels, predicted, strict=True) if pair[0] is not None]
    known = set(classes)
    unknown = [str(label) for label, _ in pairs if label not in known]
    names = listed(sorted(set(unknown)), 5)
    if len(unknown) == len(pairs):
        none = f"The labels, {names}, are none of the model's classes, {listed(classes, 5)}."
        return None, 0, [f"{none} So there is no accuracy."] * bool(pairs)
    some = f"The model has no class {names}, so the accuracy counts {counted(len(unknown), 'row')}"
    accuracy = sum(label == guess for label, guess in pairs) / len(pairs)
    return accuracy, len(pairs), [f"{some} with such a label as wrong."] * bool(unknown)
