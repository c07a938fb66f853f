"""An explanation's rows, in the order of their scores."""

import json
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bros_core._data import Dataset, RowsData, read_sample
from bros_core._result import Cell

RANKING_COLUMNS = ("index", "id", "score", "text")


def ranked_rows(data: Dataset, table: Mapping[str, Sequence[Cell]]) -> Iterator[list[Cell]]:
    assert isinstance(data, RowsData)
    for row in np.argsort(-np.array(table["score"], float), kind="stable").tolist():
        text = read_sample(json.loads(data.train[row])).text
        yield [*(table[column][row] for column in RANKING_COLUMNS[:-1]), text]
