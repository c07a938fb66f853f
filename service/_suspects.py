"""The rows whose labels a job doubts most, each with its content."""

import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from bros_core import DataError
from bros_core import internal as core
from service import _paths
from service._errors import ConflictError, UnavailableError
from service._records import Job, Suspect, Suspects
from service._storage import Storage

logger = logging.getLogger(__name__)

Row = TypeVar("Row", bound=Suspect)


def rank_rows(columns: Sequence[str], rows: Iterable[Sequence[core.Cell]], limit: int) -> Suspects:
    label, suggested, suspicion = map(columns.index, ("label", "suggested_label", "suspicion"))
    review = columns.index("review") if "review" in columns else None
    total = disputed = 0

    def counting() -> Iterator[Sequence[core.Cell]]:
        nonlocal total, disputed
        for row in rows:
            total += 1
            # A row that has been reviewed is no longer in doubt.
            if review is None or not row[review]:
                disputed += row[label] != row[suggested]
                yield row

    top = heapq.nlargest(limit, counting(), key=lambda row: row[suspicion] or 0)
    items = [Suspect.model_validate(dict(zip(columns, row, strict=True))) for row in top]
    return Suspects(items=items, total=total, disputed=disputed)


def require_suspects(job: Job, columns: Sequence[str]) -> None:
    task = core.TASKS.get(job.spec["task"])
    if not (task and task.answer == "suspects" and "suspicion" in columns):
        raise ConflictError(f"Job {job.id} has no suspects: its task does not judge rows.")


def with_content(items: list[Row], dataset_id: str, storage: Storage) -> list[Row]:
    """A ranking is worth having without it, as when the dataset has been deleted."""
    try:
        examples = _examples(dataset_id, [each.index for each in items], storage) if items else []
    except (DataError, UnavailableError) as error:
        logger.info("The rows of dataset %s cannot be shown: %s", dataset_id, error)
        return items
    pairs = zip(items, examples, strict=True)
    return [each.model_copy(update=example._asdict()) for each, example in pairs]


def _examples(dataset_id: str, positions: list[int], storage: Storage) -> list[core.Example]:
    if dataset_id not in core.BUILTIN_NAMES:
        open_file = partial(storage.open, _paths.dataset(dataset_id))
        return core.show_examples(*core.read_training_rows(open_file, positions))
    # A request must not start a download.
    if max(positions) >= len(x := core.load_builtin(dataset_id, offline=True).train.x):
        raise DataError("the server does not have the worker's copy of it.")
    return core.show_examples(x[positions], (), ())
