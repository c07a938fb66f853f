"""The memory estimate, against a count of the tensors that a step really holds."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.flop_counter import flop_registry

from bros_core import JobSpec, SpecError, estimate_memory, from_arrays, paper_proxy
from bros_core._data import TextData, summarize
from bros_core._estimate.peak import measure
from bros_core._recursion.loop import Recursion
from bros_core._training.task import build_task
from tests.core.jobs import text_domains
from tests.core.live_bytes import LiveBytes

PIXELS = np.random.default_rng(0).integers(256, size=(40, 16, 16, 3), dtype=np.uint8)
IMAGES = from_arrays(*[(PIXELS, np.arange(40) % 10)] * 2)
TEXT = text_domains()


def job(task, batch_size, **model):
    return {"task": task, "dataset": {"id": "own"}, "batch_size": batch_size, "model": model}


MODELS = {
    "mlp": job("data_cleaning", 32, name="mlp"),
    "gpt of weights": job("data_mixture", 2, width=128, sequence_length=16),
    "gpt of activations": job("data_mixture", 8, width=32, depth=3, sequence_length=64),
    "vit": job("sample_reweighting", 16, width=32, depth=3, patch_size=4),
    "resnet18": job("hyper_representation", 16, width=8, stem_stride=1),
}
PATHS = {
    "textbook": {"solver": "ma_soba", "recompute": False},
    "bros": {"hvp": "exact"},
    # A whitened Z is still zero in the steps that are counted, so no difference would be taken.
    "bros, differences": {"hvp": "finite_difference", "keep_activations": 0.3, "damping": 1},
    "bros, micro-batches": {"micro_batch_size": 2, "optimizer": {"lower": "adamw"}},
    "one_sided": {"solver": "one_sided", "rank_ratio": 0.1},
    "penalty": {"solver": "penalty"},
    "fdehbo": {"solver": "fdehbo"},
    "none": {"solver": "none"},
    "bf16": {"precision": "bf16"},
}


def data_for(spec):
    return TEXT if spec["task"] == "data_mixture" else IMAGES


def on_gpu(spec, budget_bytes=None):
    """There, only tensors count."""
    job = JobSpec.model_validate(spec | {"device": "cuda"})
    return measure(job, summarize(data_for(spec)), budget_bytes)


def counted(spec):
    job = JobSpec.model_validate(spec)
    with LiveBytes() as live:
        problem = build_task(job, data_for(spec), torch.device("cpu")).problem
        recursion = Recursion(problem, job)
        for _ in range(2):
            recursion.step()
    return live.peak, sum(parameter.numel() for parameter in problem.model.parameters())


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("path", PATHS)
def test_the_estimate_is_within_a_fifth_of_the_live_tensors(model, path):
    spec = MODELS[model] | PATHS[path]
    (peak, parameters), found = counted(spec), on_gpu(spec)
    assert found.peak_memory_bytes == pytest.approx(peak, rel=0.2)
    assert found.parameters == pytest.approx(parameters, rel=0.02)


class Arithmetic(TorchDispatchMode):
    """Counts products as torch does, and one operation for each value that any other call reads."""

    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if flops := flop_registry.get(func.overloadpacket):
            self.count += flops(*args, **(kwargs or {}), out_val=result)
        elif not func.is_view:
            self.count += sum(each.numel() for each in args if isinstance(each, torch.Tensor))
        return result


@pytest.mark.slow
def test_whitening_adds_under_a_hundredth_to_memory_and_arithmetic():
    def costs(rule):
        """Of the first two steps, in the second of which the curvature is measured."""
        spec = JobSpec(
            **job("data_mixture", 4, width=128), steps=8, hvp="exact", optimizer={"auxiliary": rule}
        )
        counts = []
        with LiveBytes() as live:
            recursion = Recursion(build_task(spec, TEXT, torch.device("cpu")).problem, spec)
            for _ in range(2):
                with Arithmetic() as counter:
                    recursion.step()
                counts.append(counter.count)
        return live.peak, *counts

    (plain_bytes, first, second), (peak, own_first, own_second) = map(costs, ("sgd", "whitened"))
    assert peak < 1.01 * plain_bytes
    assert first < own_first < own_first + (own_second - second) / 256 < 1.01 * first


def test_a_build_for_cuda_takes_more_main_memory(monkeypatch):
    found = []
    for release in (None, "13.0"):
        monkeypatch.setattr(torch.version, "cuda", release)
        found.append(measure(JobSpec(**MODELS["mlp"]), summarize(IMAGES), None).peak_memory_bytes)
    assert 237 <= (found[1] - found[0]) / 2**20 <= 275


@pytest.mark.slow
def test_a_model_larger_than_the_machine_is_estimated_by_another_process():
    spec = job("data_cleaning", 32, name="mlp", width=16384, depth=60) | {"device": "cuda"}
    found = estimate_memory(spec, IMAGES)
    assert found.parameters == 769 * 16384 + 16385 * (59 * 16384 + 10)
    assert 8 * found.parameters < found.peak_memory_bytes < 13 * found.parameters


@pytest.mark.slow
def test_a_dry_run_that_fails_says_why():
    spec = job("data_mixture", 65536, sequence_length=32768)
    text = TextData(("a", "b"), 256, dict.fromkeys("ab", np.zeros(10**6, np.uint8)))
    with pytest.raises(SpecError, match=r"cannot be estimated.*allocate"):
        estimate_memory(spec, text)


def test_the_count_tells_the_paths_apart():
    spec = MODELS["gpt of activations"]
    assert counted(spec | PATHS["textbook"])[0] > 1.5 * on_gpu(spec).peak_memory_bytes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "field", "more"),
    [("gpt of weights", "rank_ratio", 0.01), ("gpt of activations", "micro_batch_size", 1)],
)
@pytest.mark.parametrize("share", [0.9, 1.1])
def test_the_largest_setting_fits_and_the_next_does_not(model, field, more, share):
    spec = MODELS[model] | {"batch_size": 64, "micro_batch_size": 8 if more == 1 else 1}
    # So small a model would hold its whole gradient, beside which the rank hardly counts.
    spec |= {"optimizer": {"in_backward": False}}
    limit = int(share * on_gpu(spec).peak_memory_bytes)
    budget = on_gpu(spec, budget_bytes=limit).budget
    assert budget.fits == (share > 1)
    largest = getattr(budget, f"largest_{field}")
    fitting, beyond = (on_gpu(spec | {field: largest + step}) for step in (0, more))
    assert fitting.peak_memory_bytes <= limit < beyond.peak_memory_bytes


def test_nothing_fits_a_budget_below_the_weights():
    budget = on_gpu(MODELS["vit"], budget_bytes=1000).budget
    assert (budget.fits, budget.largest_rank_ratio, budget.largest_micro_batch_size) == (
        False,
        None,
        None,
    )


@pytest.mark.slow
def test_a_budget_gets_the_mildest_changes_that_fit_it():
    spec = MODELS["gpt of weights"] | {"hvp": "exact"}
    peak = on_gpu(spec).peak_memory_bytes
    assert on_gpu(spec, budget_bytes=peak).budget.changes == {}
    assert on_gpu(spec, budget_bytes=peak // 10).budget.changes is None
    changes = on_gpu(spec, budget_bytes=(limit := round(0.7 * peak))).budget.changes
    assert changes["storage"] == "bf16" and "rank_ratio" not in changes
    assert on_gpu(spec | changes).peak_memory_bytes <= limit
    vit = MODELS["vit"]
    changes = on_gpu(vit, budget_bytes=on_gpu(vit).peak_memory_bytes - 1).budget.changes
    assert list(changes) == ["micro_batch_size"]


@pytest.mark.slow
def test_a_suggested_micro_batch_leaves_no_image_alone_with_batchnorm():
    spec = MODELS["resnet18"] | {"micro_batch_size": 15}
    with pytest.raises(SpecError, match="BatchNorm"):
        estimate_memory(spec, IMAGES)
    limit = on_gpu(spec | {"micro_batch_size": 16}).peak_memory_bytes - 1
    assert on_gpu(MODELS["resnet18"], budget_bytes=limit).budget.largest_micro_batch_size == 14


def test_a_larger_main_model_sets_the_peak():
    spec = MODELS["gpt of weights"] | {
        "mixture": {"main_steps": 1, "main_model": {"name": "gpt", "width": 512}}
    }
    main = job("data_mixture", 2, width=512) | {"solver": "none", "optimizer": {"lower": "adamw"}}
    assert on_gpu(spec).peak_memory_bytes == on_gpu(main).peak_memory_bytes


@pytest.mark.parametrize(
    ("tokens", "baseline", "percent"), [(1, "ma_soba", 37.3), (2, "penalty", 7.7)]
)
def test_the_papers_worked_figures(tokens, baseline, percent):
    sizes = {"width": 1024, "sequence_length": 1024, "micro_batch_size": tokens, "rank_ratio": 0.25}
    proxy = paper_proxy(**sizes, heads=0)
    assert round(100 * (1 - proxy.bros / getattr(proxy, baseline)), 1) == percent
    whole = paper_proxy(**sizes, heads=16)
    assert whole.bros - proxy.bros == pytest.approx(2 * tokens * 16 * 1024**2) == whole.attention
    assert whole.fdehbo - whole.ma_soba == 24 * 1024**2
