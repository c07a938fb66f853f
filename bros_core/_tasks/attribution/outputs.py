"""What an explanation hands back: the scores, and the rows in the order of them."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bros_core._data import RowsData
from bros_core._reports import RANKING_COLUMNS, ranked_rows, render_csv
from bros_core._tasks.shared.text.rows import examples, row_id
from bros_core._training import Saved, Table


def attribution_table(
    data: RowsData, scores: NDArray[np.float64], at_end: NDArray[np.float64]
) -> Table:
    rows = range(len(data.train))
    return {
        "index": data.train.indexes.tolist(),
        "id": [row_id(json.loads(data.train[row]), data.id_field) for row in rows],
        "score": scores.tolist(),
        "score_at_end": at_end.tolist(),
    }


def attribution_files(data: RowsData, table: Table) -> dict[str, Saved]:
    train, scores = data.train, np.array(table["score"], float)
    order = np.argsort(-scores, kind="stable")

    def write_ranking(path: Path) -> None:
        with path.open("wb") as file:
            file.writelines(render_csv(RANKING_COLUMNS, ranked_rows(data, table)))

    def write_examples(path: Path) -> None:
        against = order[scores[order] < 0][::-1]
        shown = {"best": examples(train, scores, order), "worst": examples(train, scores, against)}
        path.write_text(json.dumps(shown))

    return {"ranking.csv": write_ranking, "examples.json": write_examples}
