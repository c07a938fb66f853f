"""A job whose verdicts on an upload's rows can be reviewed."""

from bisect import bisect_left
from functools import partial
from typing import Any

from bros_core import internal as core
from service._errors import ConflictError, NotFoundError
from service._jobs import require_suspects
from service._store import Store


class ReviewableJob:
    def __init__(self, store: Store, job_id: str) -> None:
        self.record, result = store.jobs.get(job_id), store.jobs.result(job_id)
        columns, self.total = result.hyperparameter_columns, result.hyperparameter_rows
        require_suspects(self.record, columns)
        source, refusal = self.record.spec["dataset"], f"Job {job_id} cannot be reviewed"
        if source["id"] in core.BUILTIN_NAMES:
            raise ConflictError(f"{refusal}: its dataset is built in. Upload a file of your own.")
        if source.get("label_noise"):
            raise ConflictError(f"{refusal}: with label_noise, its labels are not the file's.")
        try:
            self.dataset = store.datasets.get(source["id"])
        except NotFoundError:
            raise ConflictError(f"{refusal}: its dataset is deleted.") from None
        self._read = store.outputs.row_reader(job_id)
        read_rows = partial(store.outputs.table, self.record.id, 0, self.total)
        self.table = core.VerdictTable(columns, read_rows)

    def line(self, row: int) -> dict[str, Any]:
        return self.table.fields(self._read(row))

    def find(self, index: int) -> dict[str, Any] | None:
        """The table is in the file's order, and a row is never after its `index`."""
        rows = range(min(index + 1, self.total))
        row = rows[-1]
        if self.line(row)["index"] != index:
            row = min(row, bisect_left(rows, index, key=lambda row: self.line(row)["index"]))
        return line if (line := self.line(row))["index"] == index else None
