"""The part of the application that is about reviews."""

from collections import Counter
from collections.abc import Callable, Iterator

from bros_core import JobSpec, SpecError
from bros_core import internal as core
from service._datasets import with_content
from service._errors import ConflictError
from service._parameters import Confidence, Cursor, Index, Limit, Rows, Top, position
from service._records import Change, Choice, Choices, Decided, Decision, Job, Page, Proposal, Review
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

    def get_review(self, job_id: str, limit: Top = 20) -> Review:
        """The undecided rows that are most worth checking, mixed with rows drawn at random."""
        job = ReviewableJob(self._store, job_id)
        current = self._store.decisions.current(job.dataset.id)
        proposed, sample = job.table.propose(current, limit)
        lines = {row: job.line(row) for row, _ in sorted(proposed)}
        items = [Proposal(**lines[row], reason=reason) for row, reason in proposed]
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
        )

    def decide(self, job_id: str, decisions: Choices) -> Page[Decision]:
        """Store them all, or none. Each replaces any earlier one on its row."""
        job = ReviewableJob(self._store, job_id)
        if (most := Counter(each.index for each in decisions).most_common(1)[0])[1] > 1:
            raise SpecError("decisions", f"The row with the index {most[0]} is there twice")
        in_order = sorted(enumerate(decisions), key=lambda pair: pair[1].index)
        decided = {number: _decided(job, number, choice) for number, choice in in_order}
        ordered = [decided[number] for number in range(len(decisions))]
        return Page(items=self._store.decisions.put(job.dataset.id, ordered))

    def list_decisions(
        self, dataset_id: str, cursor: Cursor = None, limit: Limit = 1000
    ) -> Page[Decision]:
        """The decisions on an upload's rows, newest first."""
        if dataset_id in core.BUILTIN_NAMES:
            return Page(items=[])
        upload = self._store.datasets.get(dataset_id)
        return self._store.decisions.page(upload.id, cursor=position(cursor), limit=limit)

    def undo_decision(self, dataset_id: str, index: Index) -> None:
        """Take back the decision on a row, if there is one. Jobs already submitted keep it."""
        self._store.decisions.undo(dataset_id, index)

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
