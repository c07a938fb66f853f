"""What a selection hands back: its table, the chosen rows, and examples to look at."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bros_core._data import Lines
from bros_core._tasks.selection.pool import PoolFacts
from bros_core._tasks.selection.ranking import Ranking
from bros_core._tasks.shared.text.rows import examples
from bros_core._training import Saved, Table


def selection_table(
    pool: Lines, ranking: Ranking, method: str, chosen: NDArray[np.int64], facts: PoolFacts
) -> Table:
    rows, first = np.arange(len(pool)), pool.indexes[facts.original]
    return {
        "index": pool.indexes.tolist(),
        "id": list(facts.ids),
        "score": ranking.scores[method].tolist(),
        "selected": np.isin(rows, chosen).astype(int).tolist(),
        "repeat_of": np.where(facts.original == rows, None, first).tolist(),  # type: ignore[call-overload]
        **{f"score_{name}": scores.tolist() for name, scores in ranking.scores.items()},
    }


def selection_files(
    pool: Lines, scores: NDArray[np.float64], chosen: NDArray[np.int64]
) -> dict[str, Saved]:
    def write_rows(path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"{pool[row]}\n" for row in np.sort(chosen))

    def write_examples(path: Path) -> None:
        worst = (order := scores.argsort())[~np.isin(order, chosen)]
        shown = {"best": examples(pool, scores, chosen), "worst": examples(pool, scores, worst)}
        path.write_text(json.dumps(shown))

    return {"selected.jsonl": write_rows, "examples.json": write_examples}
