"""The cases: real data, with the errors of people, of rules, and of confusable classes.

Defaults may be chosen on `DEVELOPMENT` only. Its tables are other tables, and its texts and images
are other rows of the same sources.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import chi2
from sklearn.naive_bayes import BernoulliNB
from sklearn.tree import DecisionTreeClassifier

from benchmarks.label_errors.sources import SHARED, Pool, read_pool

TRUSTED = 200
Labeller = Callable[[Pool, np.random.Generator], np.ndarray]


def people(pool: Pool, rng: np.random.Generator) -> np.ndarray:
    return pool.given


def no_errors(pool: Pool, rng: np.random.Generator) -> np.ndarray:
    return pool.truth


def flips(share: float) -> Labeller:
    """Each class goes to the next, at a rate of its own between half and 1.5 times this."""

    def label(pool: Pool, rng: np.random.Generator) -> np.ndarray:
        rates = share * rng.uniform(0.5, 1.5, classes := pool.truth.max() + 1)
        return (pool.truth + (rng.random(len(pool.truth)) < rates[pool.truth])) % classes

    return label


def overlooked(pool: Pool, rng: np.random.Generator) -> np.ndarray:
    """Of two classes, 30% of the rare one is missed, and 2% of the other is taken for it."""
    rare = pool.truth == np.bincount(pool.truth).argmin()
    return pool.truth ^ (rng.random(len(rare)) < np.where(rare, 0.3, 0.02))


def tree(leaves: int) -> Labeller:
    """A rule of a few thresholds, fitted to 1,000 rows."""

    def label(pool: Pool, rng: np.random.Generator) -> np.ndarray:
        x, seen = pool.numbers(), rng.permutation(len(pool.truth))[:1000]
        rule = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0)
        return rule.fit(x[seen], pool.truth[seen]).predict(x)

    return label


def keywords(count: int) -> Labeller:
    """A vote of the words that say most about the class in 1,500 rows."""

    def label(pool: Pool, rng: np.random.Generator) -> np.ndarray:
        words = CountVectorizer(binary=True, stop_words="english").fit_transform(pool.x["text"])
        seen = rng.permutation(len(pool.truth))[:1500]
        merit = np.nan_to_num(chi2(words[seen], pool.truth[seen])[0])
        words = words[:, np.argsort(-merit)[:count]]
        return BernoulliNB(alpha=0.1).fit(words[seen], pool.truth[seen]).predict(words)

    return label


def one_name(pool: Pool, rng: np.random.Generator) -> np.ndarray:
    """A careless rule: in three pairs of classes, the darker images of one get the other's name."""
    labels, brightness = pool.truth.copy(), pool.numbers().mean(1)
    for source, target in rng.permutation(pool.truth.max() + 1)[:6].reshape(3, 2):
        own = pool.truth == source
        labels[own & (brightness < np.quantile(brightness[own], 0.7))] = target
    return labels


class Case(NamedTuple):
    source: str
    label: Labeller


CASES = {
    "news, people": Case("news", people),
    "news, keywords": Case("news", keywords(60)),
    "banking77, flips": Case("banking77", flips(0.25)),
    "banking77, keywords": Case("banking77", keywords(250)),
    "CIFAR-10, people": Case("cifar", people),
    "CIFAR-10, flips": Case("cifar", flips(0.25)),
    "CIFAR-10, rule": Case("cifar", one_name),
    "MNIST, tree": Case("mnist", tree(30)),
    "spambase, tree": Case("spambase", tree(4)),
    "letter, flips": Case("letter", flips(0.25)),
    "page blocks, rare class": Case("page-blocks0", overlooked),
    "penbased, no errors": Case("penbased", no_errors),
}
RARE_AND_CLEAN = {"page blocks, no errors": Case("page-blocks0", no_errors)}
DEVELOPMENT = {name: case for name, case in CASES.items() if case.source in SHARED} | {
    "texture, tree": Case("texture", tree(14)),
    "magic, tree": Case("magic", tree(3)),
    "satimage, tree": Case("satimage", tree(7)),
    "splice, tree": Case("splice", tree(5)),
    "phoneme, flips": Case("phoneme", flips(0.25)),
    "optdigits, flips": Case("optdigits", flips(0.25)),
    "yeast, rare class": Case("yeast3", overlooked),
    "yeast, no errors": Case("yeast3", no_errors),
    "segment, no errors": Case("segment", no_errors),
    "phoneme, no errors": Case("phoneme", no_errors),
}


class Draw(NamedTuple):
    pool: Pool
    rows: dict[str, np.ndarray]
    labels: np.ndarray
    """Of the whole pool. Only those of the training rows can be wrong."""

    @property
    def wrong(self) -> np.ndarray:
        return (self.labels != self.pool.truth)[self.rows["train"]]


def draw(folder: Path, case: Case, seed: int, development: bool) -> Draw:
    pool, rng = read_pool(folder, case.source, development), np.random.default_rng(seed)
    given, order = case.label(pool, rng), rng.permutation(len(pool.truth))
    test, trusted, train = np.split(order, [tested := round(0.3 * len(order)), tested + TRUSTED])
    labels = pool.truth.copy()
    labels[train] = given[train]
    return Draw(pool, {"train": train, "validation": trusted, "test": test}, labels)
