"""Data past the size that is kept in memory is mapped, from reading to training."""

import io
import tempfile
import tracemalloc

import numpy as np
import pytest

import bros_core
from bros_core._data import load_dataset, read_dataset, save_dataset, summarize
from bros_core._data.base import limits, spool
from testing import disks, samples
from tests.support import files

SPEC = samples.spec(dataset={"id": "mine", "validation_size": 20}, steps=5, refit={})


def npz(x):
    np.savez(file := io.BytesIO(), x=x, y=np.arange(len(x)) % 2)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["table", "npz", "images"])
def test_mapped_data_gives_the_same_result(upload, monkeypatch, kind):
    rng = np.random.default_rng(0)
    content = {
        "table": samples.flowers(100).replace(b"species", b"label"),
        "npz": npz(np.asfortranarray(rng.normal(size=(100, 7)))),
        "images": files.zipped({f"{n % 2}/{n}.png": files.image(n) for n in range(100)}),
    }[kind]
    expected = bros_core.run(SPEC, read_dataset(upload(content)))
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 64)
    monkeypatch.setattr(spool, "_BLOCK_VALUES", 50)
    data = read_dataset(upload(content))
    assert isinstance(data.train.x, np.memmap)
    result = bros_core.run(SPEC, data)
    assert (result.hyperparameters, result.metrics) == (expected.hyperparameters, expected.metrics)


def test_no_step_holds_the_data(upload, monkeypatch, tmp_path):
    path = upload(npz(np.random.default_rng(0).normal(size=(16_000, 1000))))
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 2**20)
    tracemalloc.start()
    try:
        save_dataset(read_dataset(path), tmp_path)
        summarize(data := load_dataset(tmp_path))
        half = spool.gathered((data.train.x, np.arange(0, 16_000, 2)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert half.shape == (8000, 1000) and peak < path.stat().st_size / 5


@pytest.mark.slow
def test_a_full_disk_is_an_error_and_not_a_crash(upload, monkeypatch, tmp_path):
    path = upload(npz(np.zeros((2000, 500))))
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 64)
    with disks.small_disk(tmp_path / "disk", 2) as disk:
        monkeypatch.setattr(tempfile, "tempdir", str(disk))
        with pytest.raises(OSError, match="No space left"):
            read_dataset(path)
