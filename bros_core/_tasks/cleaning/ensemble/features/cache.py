"""Embeddings on disk, by the encoder and the content, so that no row is embedded twice."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from bros_core._data import data_dir

# In the file's name, so that a release never reads another's.
_FORMAT_VERSION = 1
_MOST_BYTES = 2**32

Vector = NDArray[np.float32]


class EmbeddingCache:
    """One that cannot be read or written holds nothing, and has a `problem`."""

    def __init__(self, encoder: str) -> None:
        name = blake2b(encoder.encode(), digest_size=16).hexdigest()
        self.path = data_dir() / "embeddings" / f"{name}.v{_FORMAT_VERSION}.sqlite"
        self.problem: str | None = None

    def get(self, keys: Sequence[bytes]) -> dict[bytes, Vector]:
        found = {}
        try:
            with self._opened() as database:
                for key in keys:
                    for (value,) in database.execute("SELECT v FROM rows WHERE key = ?", [key]):
                        found[key] = np.frombuffer(value, np.float32)
        except (sqlite3.Error, OSError) as error:
            self.problem = str(error)
        return found

    def put(self, vectors: Mapping[bytes, Vector]) -> None:
        """Past the limit, the oldest rows make room."""
        rows = [(key, vector.tobytes()) for key, vector in vectors.items()]
        try:
            with self._opened() as database:
                database.executemany("INSERT OR IGNORE INTO rows VALUES (?, ?)", rows)
                oldest = "DELETE FROM rows WHERE rowid <= (SELECT max(rowid) FROM rows) - ?"
                database.execute(oldest, [_MOST_BYTES // len(rows[0][1])])
        except (sqlite3.Error, OSError) as error:
            self.problem = str(error)

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(self.path, timeout=30)) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS rows (key BLOB UNIQUE, v BLOB)")
            yield database
