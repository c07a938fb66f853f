"""What the reviewed rows that were drawn at random say of all labels, whatever the models think."""

from collections.abc import Iterator, Sequence

from bros_core._data import Reviewed
from bros_core._tasks.cleaning.ensemble.accuracy import wilson
from bros_core._training import Metrics


def sample_metrics(reviewed: Sequence[Reviewed], rows: int) -> Metrics:
    """The wrong labels among the `rows` that were not reviewed, with a 95% interval."""
    wrong = [row.label != row.given for row in reviewed if row.random and row.label is not None]
    if not wrong:
        return {}
    share = sum(wrong) / len(wrong)
    # Doubtful rows that were reviewed have taken their errors out of the rest.
    found = sum(row.label not in (None, row.given) for row in reviewed)
    counts = (
        max(0, round(s * (rows + len(reviewed))) - found)
        for s in (share, *wilson(share, len(wrong)))
    )
    names = (f"sampled_wrong_rows{end}" for end in ("", "_low", "_high"))
    return dict(zip(names, counts, strict=True))


def sample_warnings(metrics: Metrics) -> Iterator[str]:
    if (high := metrics.get("sampled_wrong_rows_high")) is None:
        return
    low, stated = metrics["sampled_wrong_rows_low"], metrics["estimated_wrong_rows"]
    if not low <= stated <= high:
        yield (
            f"By the reviewed rows that were drawn at random, {low:,.0f} to {high:,.0f} labels are "
            f"still wrong, but the models count {stated:,.0f}. So they probably "
            f"{'miss errors' if stated < low else 'doubt right labels'}. Review more rows, and run "
            "again."
        )
