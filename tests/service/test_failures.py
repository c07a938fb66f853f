import pytest
import torch

from bros_core import DataError
from bros_core._data import load_builtin
from testing import samples
from worker._failures import explain


def test_running_out_of_memory_says_what_to_lower():
    with pytest.raises(RuntimeError) as on_cpu:
        torch.empty(2**60, dtype=torch.uint8)
    on_gpu = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
    for error in (on_cpu.value, on_gpu, MemoryError()):
        failure = explain(error, samples.filled_spec())
        assert failure.error_kind == "out_of_memory"
        assert "lower micro_batch_size (now at most 128)" in failure.error
        assert "lower rank_ratio (now 0.25)" in failure.error
    textbook = explain(on_gpu, samples.filled_spec(solver="ma_soba", recompute=False)).error
    assert "set recompute to true" in textbook and "rank_ratio" not in textbook
    assert explain(RuntimeError("shapes differ"), samples.filled_spec()).error_kind == "internal"


def test_a_missing_dataset_does_not_name_the_workers_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BROS_DATA_DIR", str(tmp_path))
    with pytest.raises(DataError, match=str(tmp_path)) as failure:
        load_builtin("mnist")
    error = explain(failure.value, {}).error
    assert "the worker's BROS_DATA_DIR/mnist" in error and str(tmp_path) not in error


def test_a_smaller_batch_is_not_advised_where_the_weights_take_the_memory():
    spec = samples.filled_spec(model={"name": "mlp", "width": 16384, "depth": 60}, devices=2)
    error = explain(MemoryError(), spec).error
    assert "micro_batch_size" not in error
    assert "lower devices (now 2)" in error and "model.width is 16384" in error
