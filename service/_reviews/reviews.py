"""The part of the application that is about reviews."""

from collections import Counter
from collections.abc import Callable, Iterator
from heapq import nlargest
from operator import attrgetter
from typing import Any

from bros_core import JobSpec, SpecError
from bros_core import internal as core
from service._auth import caller_key
from service._datasets import with_content
from service._errors import ConflictError
from service._parameters import Confidence, Cursor, Few, Filter, Index, Limit, Rows, Top, position
from service._records import (
    Change,
    Choice,
    Choices,
    Decided,
    Decision,
    Job,
    OnConflict,
    Page,
    Proposal,
    Review,
    Role,
)
from service._reviews.corrected import Corrected, correct
from service._reviews.reviewable import ReviewableJob
from service._short_ids import accepts_short_ids
from service._storage import Storage
from service._store import Store

Submit = Callable[[JobSpec, str | None], tuple[Job, bool]]


@accepts_short_ids
class Reviews:
    def __init__(self, store: Store, storage: Storage, submit: Submit) -> None:
        self._store, self._storage, self._submit = store, storage, submit

    def get_review(
        self, job_id: str, limit: Top = 20, session: Filter = None, decided: Few = 0
    ) -> Review:
        """The undecided rows that are most worth checking, mixed with rows drawn at random.

        For ten minutes, they are given to no other key and no other `session` of this key.
        """
        job = ReviewableJob(self._store, job_id)
        current, proposed, sample, reserved = self._reserve(job, limit, session)
        lines = {row: job.line(row) for row, _ in sorted(proposed)}
        items = [Proposal(**lines[row], reason=reason) for row, reason in proposed]
        latest = nlargest(decided, current.values(), key=attrgetter("decided_at"))
        found = (job.find(index) for index in sorted(each.index for each in latest))
        earlier = [core.Suspect(**line) for line in found if line]
        wrong = {index for index, each in current.items() if each.label != each.given_label}
        dropped = sum(each.label is None for each in current.values())
        return Review(
            items=with_content(items, job.dataset.id, self._storage),
            classes=job.dataset.summary.classes,
            dataset_id=job.dataset.id,
            total=job.total,
            reviewed=len(current),
            changed=len(wrong) - dropped,
            dropped=dropped,
            random_reviewed=len(sample),
            random_wrong=len(sample & wrong),
            reserved=reserved,
            decided=with_content(earlier, job.dataset.id, self._storage),
        )

    def _reserve(
        self, job: ReviewableJob, limit: int, session: str | None
    ) -> tuple[dict[int, Decision], list[tuple[int, Any]], set[int], int]:
        key, reservations = caller_key(), self._store.reservations
        holder, dataset_id = f"{key.owner if key else ''}/{session or ''}", job.dataset.id
        is_reviewer = key.role != Role.READ if key else session is not None
        while True:
            others = reservations.of_others(dataset_id, holder) if is_reviewer else set()
            current = self._store.decisions.current(dataset_id)
            proposed, sample = job.table.propose(current, wanted := limit + len(others))
            if not is_reviewer:
                return current, list(proposed), sample, 0
            by_index = {job.line(each[0])["index"]: each for each in sorted(proposed)}
            order = {each[0]: place for place, each in enumerate(proposed)}
            indexes = sorted(by_index, key=lambda index: order[by_index[index][0]])
            taken = reservations.take(dataset_id, holder, indexes, limit)
            # Otherwise another reviewer has taken or decided some in the meantime.
            if len(taken) == limit or len(proposed) < wanted:
                return current, [by_index[index] for index in taken], sample, len(others)

    def decide(
        self, job_id: str, decisions: Choices, on_conflict: OnConflict = "replace"
    ) -> Page[Decision]:
        """Store them all, or none."""
        job = ReviewableJob(self._store, job_id)
        if (most := Counter(each.index for each in decisions).most_common(1)[0])[1] > 1:
            raise SpecError("decisions", f"The row with the index {most[0]} is there twice")
        in_order = sorted(enumerate(decisions), key=lambda pair: pair[1].index)
        decided = {number: _decided(job, number, choice) for number, choice in in_order}
        ordered = [decided[number] for number in range(len(decisions))]
        return Page(items=self._store.decisions.put(job.dataset.id, ordered, on_conflict))

    def list_decisions(
        self, dataset_id: str, cursor: Cursor = None, limit: Limit = 1000, history: bool = False
    ) -> Page[Decision]:
        """The decisions on an upload's rows, newest first. `history` adds those that have ended."""
        if dataset_id in core.BUILTIN_NAMES:
            return Page(items=[])
        upload = self._store.datasets.get(dataset_id)
        return self._store.decisions.page(
            upload.id, cursor=position(cursor), limit=limit, history=history
        )

    def undo_decision(
        self, dataset_id: str, index: Index, on_conflict: OnConflict = "replace"
    ) -> None:
        """Take back the decision on a row, if there is one. Jobs already submitted keep it."""
        self._store.decisions.undo(dataset_id, index, on_conflict)

    def rerun(self, job_id: str, idempotency_key: str | None) -> tuple[Job, bool]:
        job = ReviewableJob(self._store, job_id)
        if not self._store.decisions.page(job.dataset.id, cursor=None, limit=1).items:
            raise ConflictError(f"No row of dataset {job.dataset.id} has been reviewed yet.")
        # Rows that were only held out are no longer needed as a stand-in for trusted ones.
        dataset = job.record.spec["dataset"] | {"reviewed": True, "validation_size": None}
        spec = JobSpec.model_validate(job.record.spec | {"dataset": dataset})
        return self._submit(spec, idempotency_key)

    def list_changes(
        self,
        job_id: str,
        confidence: Confidence = core.CONFIDENT,
        cursor: Cursor = None,
        limit: Rows = 10_000,
    ) -> Page[Change]:
        start = position(cursor) or 0
        changes = self._changes(ReviewableJob(self._store, job_id), confidence)
        rest = [each for each in changes if each.position >= start]
        items = [Change(index=each.position, **each._asdict()) for each in rest[:limit]]
        return Page(items=items, next_cursor=str(rest[limit].position) if rest[limit:] else None)

    def changes_csv(self, job_id: str, confidence: float) -> Iterator[bytes]:
        return self._changes(ReviewableJob(self._store, job_id), confidence).as_csv()

    def corrected(self, job_id: str, confidence: float) -> Corrected:
        job = ReviewableJob(self._store, job_id)
        if (original := self._store.datasets.original(job.dataset.id)) is None:
            raise ConflictError(
                f"Dataset {job.dataset.id} was uploaded to a release that did not keep the file "
                "itself. Upload it again, or use the list of changes."
            )
        return correct(job.dataset, original, self._changes(job, confidence), self._storage)

    def _changes(self, job: ReviewableJob, confidence: float) -> core.Corrections:
        current = self._store.decisions.current(job.dataset.id)
        labels = {index: each.label for index, each in current.items()}
        rows = {index: (each.id, each.given_label) for index, each in current.items()}
        return job.table.corrections(labels, confidence, rows)


def _decided(job: ReviewableJob, number: int, choice: Choice) -> Decided:
    if (line := job.find(choice.index)) is None:
        reason = f"The job's table has no row with the index {choice.index}"
        raise SpecError(f"decisions.{number}.index", reason)
    classes = job.dataset.summary.classes
    if choice.label is not None and choice.label not in classes:
        reason = f"{choice.label[:80]!r} is not among the classes: {core.listed(classes)}"
        raise SpecError(f"decisions.{number}.label", reason)
    labels = {"accept": line["suggested_label"], "keep": line["label"], "relabel": choice.label}
    return Decided(
        index=choice.index,
        id=line.get("id"),
        action=choice.action,
        given_label=line["label"],
        label=labels.get(choice.action),
        job_id=job.record.id,
    )
