"""cleanlab, on the features that we use and with the same trusted rows."""

import time
from typing import NamedTuple

import numpy as np
import torch
from cleanlab.classification import CleanLearning
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.neural_network import MLPClassifier

from bros_core._data import LabelledData
from bros_core._tasks.cleaning.blend.inputs import Inputs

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


def features(data: LabelledData) -> np.ndarray:
    """Of all splits, end to end: scaled columns, or embeddings of length 1."""
    inputs = Inputs(data, data.train, None, torch.device("cpu"))
    return torch.cat([inputs(s, np.arange(len(s.y))) for s in data.splits.values()]).numpy()


def with_cleanlab(data: LabelledData, x: np.ndarray, classifier: str) -> Cleaned:
    """The trusted rows are in its cross-validation and its final fit, and are never dropped."""
    started, make = time.perf_counter(), CLASSIFIERS[classifier]
    y = np.concatenate([split.y for split in data.splits.values()])
    noisy, known = len(data.train.y), len(data.train.y) + len(data.validation.y)
    # A rule may never give some label, and cleanlab wants them numbered without a gap.
    given, y[:known] = np.unique(y[:known], return_inverse=True)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    held = cross_val_predict(make(), x[:known], y[:known], cv=folds, method="predict_proba")
    learner = CleanLearning(make(), seed=0, find_label_issues_kwargs={"n_jobs": 1})
    issues = learner.find_label_issues(labels=y[:known], pred_probs=held)
    issues.loc[noisy:, "is_label_issue"] = False
    learner.fit(x[:known], y[:known], label_issues=issues)
    accuracy = np.mean(given[learner.predict(x[known:])] == y[known:]) if data.test else np.nan
    flags = issues["is_label_issue"].to_numpy()[:noisy]
    return Cleaned(100 * accuracy, flags, time.perf_counter() - started)
