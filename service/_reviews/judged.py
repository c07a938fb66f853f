"""A job whose verdicts on an upload's rows can be reviewed."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from bros_core import internal as core
from service._errors import ConflictError, NotFoundError
from service._store import Store
from service._suspects import require_suspects


class Judged:
    def __init__(self, store: Store, job_id: str) -> None:
        self._store, self.job, result = store, store.jobs.get(job_id), store.jobs.result(job_id)
        self._columns, self.total = result.hyperparameter_columns, result.hyperparameter_rows
        require_suspects(self.job, self._columns)
        source, refusal = self.job.spec["dataset"], f"Job {job_id} cannot be reviewed"
        if source["id"] in core.BUILTIN_NAMES:
            raise ConflictError(f"{refusal}: its dataset is built in. Upload a file of your own.")
        if source.get("label_noise"):
            raise ConflictError(f"{refusal}: with label_noise, its labels are not the file's.")
        try:
            self.dataset = store.datasets.get(source["id"])
        except NotFoundError:
            raise ConflictError(f"{refusal}: its dataset is deleted.") from None
        self._read = store.outputs.row_reader(job_id)

    def verdicts(self) -> Iterator[core.Verdict]:
        rows = self._store.outputs.table(self.job.id, 0, self.total)
        return core.read_verdicts(self._columns, rows)

    def line(self, row: int) -> dict[str, Any]:
        [verdict] = core.read_verdicts(self._columns, [cells := self._read(row)])
        return dict(zip(self._columns, cells, strict=True)) | verdict._asdict()

    def find(self, index: int) -> dict[str, Any] | None:
        """The table is in the file's order, and a row is never after its `index`."""
        rows = range(min(index + 1, self.total))
        row = rows[-1]
        if self.line(row)["index"] != index:
            row = min(row, bisect_left(rows, index, key=lambda row: self.line(row)["index"]))
        return line if (line := self.line(row))["index"] == index else None
