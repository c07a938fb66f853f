"""cleanlab, on the features that we use and with the same trusted rows."""

import time
from typing import NamedTuple

import numpy as np
import pandas
import torch
from cleanlab.classification import CleanLearning
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.neural_network import MLPClassifier

from bros_core._data import LabelledData
from bros_core._tasks.cleaning.ensemble.features.inputs import Inputs

# Its default, a small network, and the one in its tutorial for tables. Stopping early keeps the
# last two from fitting the wrong labels.
CLASSIFIERS = {
    "logistic": lambda: LogisticRegression(max_iter=1000),
    "logistic, C = 10": lambda: LogisticRegression(C=10, max_iter=1000),
    "MLP": lambda: MLPClassifier((128,), early_stopping=True, random_state=0),
    "boosting": lambda: HistGradientBoostingClassifier(early_stopping=True, random_state=0),
}


class Cleaned(NamedTuple):
    accuracy: float
    flags: np.ndarray
    seconds: float


def classifiers_for(data: LabelledData) -> list[str]:
    is_table = any(column.features for column in data.columns)
    return [name for name in CLASSIFIERS if is_table or name != "boosting"]


def features(data: LabelledData) -> np.ndarray:
    """Of all splits, end to end: scaled columns, or embeddings of length 1."""
    inputs = Inputs(data, data.train, None, torch.device("cpu"))
    return torch.cat([inputs(s, np.arange(len(s.y))) for s in data.splits.values()]).numpy()


def with_cleanlab(data: LabelledData, x: np.ndarray, classifier: str) -> Cleaned:
    """The trusted rows are in its cross-validation and its final fit, and are never dropped."""
    started = time.perf_counter()
    y = np.concatenate([split.y for split in data.splits.values()])
    noisy, known = len(data.train.y), len(data.train.y) + len(data.validation.y)
    # A rule may never give some label, and cleanlab wants them numbered without a gap.
    given, y[:known] = np.unique(y[:known], return_inverse=True)
    learner, issues = _find_issues(classifier, x[:known], y[:known])
    issues.loc[noisy:, "is_label_issue"] = False
    learner.fit(x[:known], y[:known], label_issues=issues)
    accuracy = np.mean(given[learner.predict(x[known:])] == y[known:]) if data.test else np.nan
    flags = issues["is_label_issue"].to_numpy()[:noisy]
    return Cleaned(100 * accuracy, flags, time.perf_counter() - started)


def reviewed_with_cleanlab(
    data: LabelledData, x: np.ndarray, classifier: str, truth: np.ndarray, count: int
) -> dict[str, np.ndarray]:
    """The labels once its top rows have their true ones, with and without its other suggestions."""
    given, y = np.unique(data.train.y, return_inverse=True)
    issues = _find_issues(classifier, x, y)[1]
    flagged = issues["is_label_issue"].to_numpy()
    top = np.lexsort((issues["label_quality"], ~flagged))[:count]
    suggested = np.where(flagged, given[issues["predicted_label"]], data.train.y)
    found = {"suggestions": suggested, "reviews alone": data.train.y.copy()}
    for labels in found.values():
        labels[top] = truth[top]
    return found


def _find_issues(
    classifier: str, x: np.ndarray, y: np.ndarray
) -> tuple[CleanLearning, pandas.DataFrame]:
    make, folds = CLASSIFIERS[classifier], StratifiedKFold(5, shuffle=True, random_state=0)
    held = cross_val_predict(make(), x, y, cv=folds, method="predict_proba")
    learner = CleanLearning(make(), seed=0, find_label_issues_kwargs={"n_jobs": 1})
    return learner, learner.find_label_issues(labels=y, pred_probs=held)
