"""The table's verdict on each training row, and what the verdicts add up to."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._tasks.cleaning.ensemble.accuracy import wilson
from bros_core._tasks.shared.labelled.scoring import Scores, detection_metrics, row_table
from bros_core._tasks.shared.labelled.splits import Splits
from bros_core._training import Metrics, Table


def judge(posterior: Tensor, labels: Tensor) -> tuple[Tensor, ...]:
    """`Scores` and then the confidence. A label stands unless it is likelier wrong than right."""
    right = posterior.gather(1, labels[:, None])[:, 0]
    best, other = posterior.scatter(1, labels[:, None], -1).max(1)
    kept = right >= 0.5
    return -right.log(), labels.where(kept, other), 1 - right, kept, right.where(kept, best)


def summed_up(splits: Splits, weights: Tensor, verdicts: Sequence[Tensor]) -> tuple[Metrics, Table]:
    scores = Scores(*verdicts[:-1])
    flagged = scores.suspicion[~scores.correct]
    metrics = {
        "flagged_rows": len(flagged),
        "estimated_wrong_rows": round(float(scores.suspicion.sum())),
        "false_alarm_share": float(torch.nan_to_num(1 - flagged.mean())),
    }
    table = row_table(splits, weights, scores)
    table["kept"] = scores.correct.int().tolist()
    table["confidence"] = verdicts[-1].tolist()
    return metrics | detection_metrics(splits, weights, scores), table


def most_false_alarms(metrics: Metrics, rows: int, kept: Tensor) -> float:
    """A 95% bound on their share that does not rest on the model of the noise.

    `kept` has the verdicts on the trusted rows, whose labels are right. A false alarm is a row
    that is flagged although it has its right label, and the trusted rows show how common those are.
    """
    most = rows * wilson(1 - float(kept.double().mean()), len(kept))[1]
    share = min(1.0, most / metrics["flagged_rows"]) if metrics["flagged_rows"] else 0.0
    return max(share, metrics["false_alarm_share"])
