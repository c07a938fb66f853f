"""However a file is damaged, it is read into something storable or refused in storable words."""

import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bros_core._data import read_dataset, read_spec_file, summarize
from bros_core._errors import DataError
from tests.support import files


def _npz():
    file = io.BytesIO()
    np.savez(file, x=np.eye(2), y=["a", "b"])
    return file.getvalue()


def _summary(path):
    return summarize(read_dataset(path)).model_dump_json()


SAMPLES = {
    "csv": (_summary, b"id,a,b,c,label\nr1,1.5,2,p,x\nr2,3,,q,y\n"),
    "jsonl": (_summary, b'{"text": "a", "domain": "x"}\n{"text": "b", "domain": "y"}\n'),
    "npz": (_summary, _npz()),
    "xlsx": (_summary, files.workbook({"Sheet": [["a", "label"], [1, "x"], [2, "y"]]})),
    "parquet": (_summary, files.parquet({"a": [1.5, None], "b": ["p", "q"], "label": [0, 1]})),
    "gzip": (_summary, gzip.compress(b"a,label\n1,x\n2,y\n", mtime=0)),
    "zip": (_summary, files.zipped({"a/1.png": files.image(0), "b/1.gif": files.image(9, "GIF")})),
    "tar": (_summary, files.tarred({"a/1.txt": b"one", "b/1.txt": b"two"}, "w")[:3072]),
    "yaml": (read_spec_file, b'a: &a {b: 1e-3, c: [1, "x"]}\nd:\n  <<: *a\n'),
}
PIECES = st.binary(max_size=2) | st.sampled_from([bytes([byte]) for byte in b'\n\t",;:[{!&*?\\-'])
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 2), PIECES), min_size=1, max_size=3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAMPLES)
@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(edits=EDITS)
def test_damage_never_crashes_a_reader(upload, kind, edits):
    read, sample = SAMPLES[kind]
    content = bytearray(sample)
    for position, length, piece in edits:
        start = position % len(content)
        content[start : start + length] = piece
    try:
        outcome = str(read(upload(content)))
    except DataError as error:
        outcome = str(error)
    assert b"\0" not in outcome.encode()
