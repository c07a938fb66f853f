"""Sources and targets of real text. No row is in two of them."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bros_core
from benchmarks.pretrained.pools import pairs
from benchmarks.text import write_domains
from bros_core._data import Dataset

Row = dict[str, str]
GPT = {"width": 64, "depth": 2, "heads": 2, "sequence_length": 64}
_LONGEST_PAIR, _DOCUMENT = 300, 500


class Case(NamedTuple):
    title: str
    sources: dict[str, list[Row]]
    target: list[Row]
    test: list[Row]
    budget: int = 128_000
    model: dict[str, Any] = GPT

    def dataset(self) -> Dataset:
        """Without the test rows."""
        train = [row | {"domain": name} for name, own in self.sources.items() for row in own]
        with tempfile.TemporaryDirectory() as folder:
            paths = Path(folder, "train"), Path(folder, "target")
            for path, rows in zip(paths, (train, self.target), strict=True):
                path.write_text("\n".join(map(json.dumps, rows)))
            return bros_core.read_dataset(*paths)


class Stock:
    """Hands out each corpus's rows once, in a random order."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._left = folder, dict[str, Iterator[Row]]()
        self.rng = np.random.default_rng(0)
        with tempfile.TemporaryDirectory() as scratch:
            write_domains(path := Path(scratch, "domains"))
            self._documents = list(map(json.loads, path.read_text().splitlines()))

    def text(self, name: str, kilobytes: float) -> list[Row]:
        return [{"text": "\n".join(row.values())} for row in self.rows(name, kilobytes)]

    def rows(self, name: str, kilobytes: float, longest: int | None = None) -> list[Row]:
        if name not in self._left:
            rows = self._read(name)
            self._left[name] = iter([rows[place] for place in self.rng.permutation(len(rows))])
        taken, size = [], 0
        while size < 1000 * kilobytes:
            length = len("".join((row := next(self._left[name])).values()).encode())
            if length <= (longest or length):
                taken, size = [*taken, row], size + length
        return taken

    def with_typos(self, rows: list[Row], share: float) -> list[Row]:
        def spoiled(text: str) -> str:
            wrong = self.rng.random(len(text)) < share
            letters = self.rng.choice(list("abcdefghijklmnopqrstuvwxyz"), len(text))
            return "".join(np.where(wrong, letters, list(text)))

        return [{"text": spoiled(row["text"])} for row in rows]

    def _read(self, name: str) -> list[Row]:
        if texts := [each["text"] for each in self._documents if each["domain"] == name]:
            pieces = (t[at : at + _DOCUMENT] for t in texts for at in range(0, len(t), _DOCUMENT))
            return [{"text": piece} for piece in dict.fromkeys(pieces)]
        own = dict(pairs(self._folder / "text", name))
        return [{"prompt": p, "completion": " " + a.strip()} for p, a in own.items() if a.strip()]


def _of_text(title: str, stock: Stock, sizes: dict[str, float], aim: dict[str, float]) -> Case:
    """`aim` has each corpus's share of the target."""
    sources = {name: stock.text(name.rstrip(" 2"), size) for name, size in sizes.items()}
    target, test = (
        [row for name, share in aim.items() for row in stock.text(name, share * kilobytes)]
        for kilobytes in (48, 48)
    )
    return Case(title, sources, target, test)


def _planted(case: Case, stock: Stock, kind: str) -> Case:
    """Junk, a short text of the target's kind looped, and much of that kind with typos."""
    planted = {
        "junk": stock.text("random", 100),
        "looped": stock.text(kind, 0.8) * 100,
        "typos": stock.with_typos(stock.text(kind, 150), 0.12),
    }
    return case._replace(sources=case.sources | planted)


def word_problems(stock: Stock) -> Case:
    sizes = {"gsm8k": 4, "gsm8k 2": 2, "alpaca": 150, "code_alpaca": 40, "e2e": 60, "banking77": 15}
    sizes |= {"noisy_ag_news": 100, "bible": 150, "german": 100}
    return _planted(_of_text("Word problems", stock, sizes, {"gsm8k": 1}), stock, "gsm8k")


def languages(stock: Stock) -> Case:
    sizes = {"german": 3, "spanish": 12, "bible": 200, "code": 5, "alpaca": 100, "man pages": 150}
    sizes |= {"python docs": 40, "noisy_ag_news": 100, "e2e": 30, "code_alpaca": 20}
    aim = dict.fromkeys(("german", "spanish", "bible", "code"), 0.25)
    return _of_text("Four languages", stock, sizes, aim)


def documentation(stock: Stock) -> Case:
    sizes = {"python docs": 3, "code": 10, "code_alpaca": 25, "man pages": 120, "alpaca": 150}
    sizes |= {"bible": 150, "spanish": 80, "gsm8k": 60, "noisy_ag_news": 50}
    case = _of_text("Documentation", stock, sizes, {"python docs": 1})
    return _planted(case, stock, "python docs")


def news_and_queries(stock: Stock) -> Case:
    sizes = {"noisy_ag_news": 8, "banking77": 2, "alpaca": 50, "gsm8k": 120, "e2e": 100}
    sizes |= {"bible": 200, "python docs": 100, "german": 60, "code_alpaca": 80, "man pages": 40}
    return _of_text("News and queries", stock, sizes, {"noisy_ag_news": 0.6, "banking77": 0.4})


def fine_tuning(stock: Stock) -> Case:
    def rows(name: str, kilobytes: float) -> list[Row]:
        return stock.rows(name, kilobytes, _LONGEST_PAIR)

    good, wrong, five = rows("e2e", 12), rows("e2e", 30), rows("e2e", 1.1)[:5]
    answers = stock.rng.permutation([row["completion"] for row in wrong])
    sources = {
        "good": good,
        "shuffled": [r | {"completion": str(a)} for r, a in zip(wrong, answers, strict=True)],
        "repeated": [r | {"prompt": f"{n}. {r['prompt']}"} for n in range(200) for r in five],
        "banking77": rows("banking77", 4),
        **{name: rows(name, 60) for name in ("alpaca", "code_alpaca")},
    }
    target, test = ([*rows("e2e", 0.8 * k), *rows("banking77", 0.2 * k)] for k in (14, 20))
    model = {"source": "distilbert/distilgpt2", "sequence_length": 128}
    return Case("distilgpt2", sources, target, test, 20_000, model)


DEVELOPMENT: dict[str, Callable[[Stock], Case]] = {"words": word_problems, "languages": languages}
"""Defaults are settled on these, and never on the others."""
CASES = DEVELOPMENT | {"docs": documentation, "news": news_and_queries, "tuning": fine_tuning}
