"""Datasets and jobs on a server, as the Python client offers them."""

import operator
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from bros_client._http import Client
from bros_client._joining import Labels, label_column_of
from bros_client._output import warn, write_bytes
from bros_client._tabular import tabular
from bros_client._transport import ClientError, Json
from bros_client._waiting import await_job
from bros_core.internal import CHANGE_COLUMNS, CONFIDENT

if TYPE_CHECKING:
    from pandas import DataFrame

Data = TypeVar("Data")
"""A pandas DataFrame, or a Hugging Face Dataset or DatasetDict."""


def as_frame(rows: list[Json], columns: list[str] | None = None) -> "DataFrame":
    # pandas is slow to import, and the client's own install is without it.
    try:
        import pandas
    except ModuleNotFoundError:
        raise ClientError("This returns a DataFrame, so run `pip install pandas`.") from None
    return pandas.DataFrame(rows, columns=columns)


class _Handle:
    def __init__(self, api: Client, document: Json) -> None:
        self._api = api
        self.id: str = document["id"]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}>"


class Dataset(_Handle):
    """An upload."""

    def __init__(self, api: Client, document: Json) -> None:
        super().__init__(api, document)
        self.name: str | None = document.get("name")
        self.owner_name: str | None = document.get("owner_name")
        self.summary: Json = document["summary"]
        self.suggested_spec: Json = document["suggested_spec"]
        """A job to start with: for labelled data, the one that `bros clean` runs."""

    def columns(self) -> "DataFrame":
        """How each of a table's columns was read."""
        return as_frame(self.summary["columns"])

    def decisions(self) -> list[Json]:
        """What reviewers have decided, through any job. Newest first."""
        return list(self._api.decisions(self.id))

    def undo(self, index: int) -> None:
        """Take back a decision.

        Args:
            index: The row's position in the upload, from 0.
        """
        self._api.undo(self.id, operator.index(index))

    def delete(self) -> None:
        """Delete it, with its decisions."""
        self._api.delete_dataset(self.id)


class Job(_Handle):
    """A job on the server."""

    def status(self) -> Json:
        """The job as it is now: `state`, `step`, `metrics`, `error`, `spec` and more."""
        return self._api.job(self.id)

    def wait(self, *, progress: bool = True, timeout: float | None = None) -> Self:
        """Return once the job has succeeded, or raise `ClientError`.

        Args:
            progress: Show progress.
            timeout: Seconds until a `TimeoutError`, which leaves it running.
        """
        await_job(self._api, self.id, "Training", shown=progress, timeout=timeout)
        warnings = self.result()["warnings"]
        warn(warnings if progress else ())
        return self

    def result(self) -> Json:
        """`metrics`, `peak_memory_bytes`, `seconds`, `warnings` and `artifacts`."""
        return self._api.result(self.id)

    def table(self) -> "DataFrame":
        """All that the job has learned. Labels and ids are strings, exactly as they were read."""
        return as_frame(list(self._api.hyperparameters(self.id)))

    def history(self, max_points: int | None = None) -> "DataFrame":
        """The metrics, with a row for each evaluation.

        Args:
            max_points: The most rows to return.
        """
        points = self._api.metrics(self.id, max_points)
        return as_frame([{"step": point["step"], **point["metrics"]} for point in points])

    def logs(self) -> list[Json]:
        """The lines of its log."""
        return list(self._api.logs(self.id))

    def download(self, name: str, path: str | os.PathLike[str]) -> None:
        """Save an artifact.

        Args:
            name: Such as `model.safetensors`.
            path: The file to write.
        """
        self._api.retried(lambda: write_bytes(self._api.artifact(self.id, name), Path(path)))

    def dataset(self) -> Dataset:
        """The upload that it trains on."""
        return Dataset(self._api, self._api.dataset(self.status()["spec"]["dataset"]["id"]))

    def review(self, limit: int = 20) -> Json:
        """Return the undecided rows most worth checking as `items`, with counts so far.

        Args:
            limit: How many rows.
        """
        return self._api.review(self.id, limit)

    def decide(self, index: int, action: str, label: object = None) -> Json:
        """Store a decision.

        Args:
            index: The row's position in the upload, from 0.
            action: `accept`, `keep`, `drop` or `relabel`.
            label: The class, for `relabel`.
        """
        return self.decide_many([{"index": index, "action": action, "label": label}])[0]

    def decide_many(self, decisions: Iterable[Mapping[str, Any]]) -> list[Json]:
        """Store decisions. A long list goes in parts, so a refusal may leave some stored.

        Args:
            decisions: Each has the arguments of `decide`. Sending one again is harmless.
        """
        plain = [_decision(**each) for each in decisions]
        return self._api.decide(self.id, plain) if plain else []

    def undo(self, index: int) -> None:
        """Take back a decision.

        Args:
            index: The row's position in the upload, from 0.
        """
        self.dataset().undo(index)

    def rerun(self, *, idempotency_key: str | None = None) -> "Job":
        """Submit this job again, trusting the reviewed rows.

        Args:
            idempotency_key: Makes the call safe to repeat.
        """
        return Job(self._api, self._api.rerun(self.id, idempotency_key))

    def changes(self, confidence: float = CONFIDENT) -> "DataFrame":
        """List what a correction changes: the decisions, and elsewhere the suggestions.

        Args:
            confidence: Only surer suggestions count. 1 leaves only the decisions.
        """
        return as_frame(list(self._api.changes(self.id, confidence)), list(CHANGE_COLUMNS))

    def annotate(self, data: Data, *, label_column: Any = None) -> Data:
        """Return a copy of `data` with the columns `suspicion` and `suggested_label`.

        Rows, order, index and types stay. A name that is taken gets `_2`. A row that the job left
        out has no suspicion, and its own label.

        Args:
            data: The uploaded frame or dataset, in the same order. It is refused if its labels
                show otherwise.
            label_column: Needed only for images, unless it is `label` or the only `ClassLabel`.
        """
        return cast(Data, self._labels(data, label_column).annotated().marked(self.id))

    def corrected(
        self, data: Data, confidence: float = CONFIDENT, *, label_column: Any = None
    ) -> Data:
        """Return a copy of `data` with the `changes` made.

        Args:
            data: As in `annotate`.
            confidence: As in `changes`.
            label_column: As in `annotate`.
        """
        changes = self._api.changes(self.id, confidence)
        return cast(Data, self._labels(data, label_column).corrected(changes).marked(self.id))

    def download_corrected(
        self, path: str | os.PathLike[str], confidence: float = CONFIDENT, *, force: bool = False
    ) -> None:
        """Save the uploaded training file with the `changes` made.

        Args:
            path: The file to write.
            confidence: As in `changes`.
            force: Replace a file that exists.
        """
        if (file := Path(path).expanduser()).exists() and not force:
            raise FileExistsError(f"{str(file)!r} exists. Give another name, or force=True.")
        warn(self._api.retried(lambda: self._api.save_corrected(self.id, confidence, file)))

    def _labels(self, data: Any, column: Any) -> Labels:
        own = tabular(data)
        if column is None:
            columns = self.dataset().summary["columns"]
            column = next((each["name"] for each in columns if each["kind"] == "label"), None)
        return Labels(own, label_column_of(own, column), list(self._api.hyperparameters(self.id)))

    def cancel(self) -> None:
        """Stop it."""
        self._api.cancel(self.id)

    def pause(self) -> None:
        """Write a checkpoint, and hold it."""
        self._api.pause(self.id)

    def resume(self) -> None:
        """Queue a paused job."""
        self._api.resume(self.id)

    def retry(self) -> None:
        """Queue a failed or cancelled job."""
        self._api.retry(self.id)

    def delete(self) -> None:
        """Delete it, with its result and files."""
        self._api.delete_job(self.id)


def _decision(index: int, action: str, label: Any = None) -> Json:
    decision = {"index": operator.index(index), "action": action}
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    # In a frame of decisions, a row without a label has NaN.
    return decision if label is None or label != label else decision | {"label": str(label)}
