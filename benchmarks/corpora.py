"""Time and memory of reading and storing a corpus as it grows, beside `datasets`."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures import record
from benchmarks.harness import conclude, measure_child

SIZES = {"200 MB": 200 * 10**6, "2 GB": 2000 * 10**6}
_SOURCES, _WORDS, _ROW_WORDS = 20, 5000, 300
_OURS = (
    "import sys, bros_core._data.dispatch\nfrom bros_core._data import read_dataset, save_dataset",
    "save_dataset(read_dataset(sys.argv[1]), sys.argv[2])",
)
_THEIRS = (
    "import sys, os\nos.environ['HF_HUB_OFFLINE'] = '1'\nfrom datasets import load_dataset",
    "load_dataset('json', data_files=sys.argv[1] + '/*.jsonl', cache_dir=sys.argv[2])",
)


def write_corpus(folder: Path, size: int) -> None:
    """A JSON Lines file for each source, of made-up words in rows of about 2 kB."""
    rng = np.random.default_rng(0)
    letters = rng.integers(97, 123, (_WORDS, 7), np.uint8)
    letters[:, -1] = ord(" ")
    folder.mkdir()
    for source in range(_SOURCES):
        rows = size // (_SOURCES * _ROW_WORDS * 7)
        with (folder / f"source {chr(97 + source)}.jsonl").open("w") as file:
            for words in rng.integers(_WORDS, size=(rows, _ROW_WORDS), dtype=np.uint16):
                print(json.dumps({"text": letters[words].tobytes().decode()}), file=file)


def main() -> None:
    rows, peaks = [], []
    for title, size in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            write_corpus(corpus := Path(folder, "corpus"), size)
            ours, theirs = (
                measure_child(*program, corpus, Path(folder, name))
                for name, program in (("ours", _OURS), ("theirs", _THEIRS))
            )
        rows.append([title, *(f"{figure:,.0f}" for figure in (*ours, *theirs))])
        peaks.append(ours[1])
    header = ["Corpus", "CPU seconds", "MiB", "`datasets`, CPU seconds", "`datasets`, MiB"]
    record("reading/corpora", header, rows)
    growth = peaks[1] / peaks[0]
    conclude({f"2 GB take {growth:.2f} of the memory of 200 MB, at most 1.5": growth <= 1.5})


if __name__ == "__main__":
    main()
