"""`storage: bf16`."""

import copy
from functools import partial

import pytest
import safetensors.torch
import torch
from pydantic import ValidationError
from torch import nn

from bros_core import JobSpec, estimate_memory, read_dataset, run, solve
from bros_core._catalog import SolveOptions as Options
from bros_core._engine import store_in_bf16, store_in_float32
from bros_core._engine.projection import layers, projected_layer
from bros_core._recursion import Recursion
from bros_core._recursion.rounding import StochasticRounding
from bros_core._training import build_task, tensor_files
from testing.pretrained import rows, selection_spec, write_rows
from tests.core import reference
from tests.core.double_backward import double_backward
from tests.core.jobs import SPECS, data_for, in_float64, task_for, text_domains
from tests.core.live_bytes import LiveBytes
from tests.core.models.test_pretrained import job, reloaded_losses

BF16 = {"storage": "bf16"}


def walk(steps, change):
    block = torch.ones(4000, dtype=torch.bfloat16)
    rounding = StochasticRounding([block])
    for step in range(steps):
        rounding.seed(lambda step=step: step)
        with rounding.editing(block) as wide:
            wide.add_(change)
    return block.double()


@pytest.mark.parametrize("period", [1499, 5000])
def test_updates_under_the_last_digit_add_up_as_a_binomial_does(period, monkeypatch):
    monkeypatch.setattr("bros_core._recursion.rounding._PERIOD", period)
    digit, share, steps = 2**-7, 0.02, 500
    found = (walk(steps, share * digit) - 1) / digit
    assert found.mean().item() == pytest.approx(steps * share, rel=0.03)
    assert found.var().item() == pytest.approx(steps * share * (1 - share), rel=0.15)
    assert (torch.ones((), dtype=torch.bfloat16) + share * digit).item() == 1


def test_rounding_keeps_what_is_exact_and_hides_no_divergence():
    assert walk(3, 0.0).eq(1).all()
    nans = torch.tensor([0x7FFFFFFF, -1], dtype=torch.int32).view(torch.float32)
    block = torch.zeros(2, dtype=torch.bfloat16)
    with StochasticRounding([block]).editing(block) as wide:
        wide.copy_(nans)
    assert not block.isfinite().any()


def direction_errors(model, probes, **options):
    """Beside double backward in float64, at the same rounded weights."""
    options = Options(rank_ratio=0.5, **BF16, **options)
    problem, twin = task_for(model, **BF16).problem, in_float64(model)
    if model == "gpt":
        problem.model.eval()
        twin.model.eval()
    recursion = Recursion(problem, options)
    twin.model.load_state_dict(problem.model.state_dict())
    twin.upper[0].data = problem.upper[0].detach().double()
    zs = [block.normal_().double() for block in recursion.auxiliary]
    assert {z.dtype for z in recursion.auxiliary if z.ndim > 1} == {torch.bfloat16}
    estimate = recursion.estimate()

    def dense(direction):
        terms = (t._replace(values=t.values.double()) if t else None for t in direction)
        return reference.as_matrix(reference.dense(type(direction)(*terms)))

    found = [*([dense(d) for d in ds] for ds in estimate[1:3]), estimate.upper]
    expected = double_backward(twin, options, estimate, zs, probes)
    errors = [reference.relative_error(*pair) for pair in zip(found, expected, strict=True)]
    return errors, recursion.warnings()


@pytest.mark.parametrize("model", ["gpt", "logistic"])
@pytest.mark.parametrize("solver", ["bros", "one_sided", "ma_soba"])
@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_directions_are_right_on_every_path(model, solver, hvp, probes, monkeypatch):
    monkeypatch.setattr(layers, "_COPIED_AT_ONCE", 300)
    # Along a rare Z the differences are just over 2% off, and the job rightly uses exact products.
    torch.manual_seed(3)
    errors, warnings = direction_errors(model, probes, solver=solver, hvp=hvp)
    assert max(errors) < 0.02 and not warnings


def test_differences_of_rounded_shifted_weights_would_be_wrong(probes, monkeypatch):
    monkeypatch.setattr(projected_layer, "upcast", lambda weight: weight)
    _, warnings = direction_errors("gpt", probes, solver="one_sided", hvp="finite_difference")
    assert "Finite differences were" in warnings[0]


def test_frozen_layers_have_two_right_derivatives_and_keep_no_wide_copy():
    layers = nn.Conv2d(2, 3, 3), nn.Tanh(), nn.Flatten(), nn.Linear(12, 3000), nn.Tanh()
    model = nn.Sequential(*layers).requires_grad_(False)
    model[3].bias.requires_grad_()
    store_in_bf16(model)
    store_in_float32(list((twin := copy.deepcopy(model)).parameters()))
    inputs, found, saved = torch.randn(2, 2, 4, 4, requires_grad=True), [], []
    for each in (twin, model):
        saved.clear()
        with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.append(t) or t, lambda t: t):
            wanted = inputs, each[3].bias
            first = torch.autograd.grad(each(inputs).sum(), wanted, create_graph=True)
        found.append([first, torch.autograd.grad(first[0].square().sum(), wanted)])
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-4)
    assert max(tensor.numel() for tensor in saved) < model[3].weight.numel()


@pytest.mark.slow
def test_a_whole_job_with_its_checkpoint_takes_about_half_the_bytes(tmp_path):
    model = {"width": 128, "depth": 12, "heads": 2, "sequence_length": 4}
    spec = SPECS["gpt"] | {"model": model, "steps": 2, "batch_size": 1}
    data = text_domains()
    data = type(data)(("a",), 256, {"a": data.train["junk"][:100]})
    peaks = {}
    for storage in ("full", "bf16"):
        own, folder = spec | {"storage": storage}, tmp_path / storage
        with LiveBytes() as live:
            run(own, data, artifacts=folder, checkpoints=folder / "checkpoints")
        found = estimate_memory(own | {"device": "cuda"}, data)
        assert found.peak_memory_bytes == pytest.approx(live.peak, rel=0.05)
        peaks[storage] = live.peak / found.parameters
    assert peaks["bf16"] < 6 and peaks["full"] > 10


@pytest.mark.slow
def test_it_learns_the_mixture_that_float32_does():
    spec = SPECS["gpt"] | {"steps": 120, "mixture": {"target": ["upper"]}}
    spec["model"] = {"width": 16, "depth": 1, "sequence_length": 8}
    full, half = (run(spec | {"storage": s}, text_domains()).metrics for s in ("full", "bf16"))
    assert half["weight/upper"] == pytest.approx(full["weight/upper"], abs=0.03)
    assert half["validation_loss"] == pytest.approx(full["validation_loss"], rel=0.05)
    assert half["weight/upper"] > 0.4


@pytest.mark.parametrize("model", [{}, {"lora": {"rank": 2}}], ids=["whole", "lora"])
def test_a_tuned_model_loads_in_transformers_with_the_jobs_loss(model, models, tmp_path):
    loss, reported = reloaded_losses(model, models, tmp_path, **BF16)
    assert loss == pytest.approx(reported, rel=0.02 if model else 1e-4)


def test_z_covers_only_the_adapters_and_the_base_takes_two_bytes(models):
    spec = JobSpec(**job("sample_reweighting", "vit", {"lora": {"rank": 2}}, **BF16))
    problem = build_task(spec, data_for("vit"), torch.device("cpu")).problem
    named = dict(problem.model.named_parameters())
    adapters = [
        weight.shape for name, weight in named.items() if "lora" in name or "to_save" in name
    ]
    assert [z.shape for z in Recursion(problem, spec).auxiliary] == adapters
    assert {w.detach().element_size() for w in named.values() if w.ndim > 1} == {2}


@pytest.mark.parametrize("source", ["gpt2", "t5"])
def test_selection_takes_right_slopes_by_differences(source, models, tmp_path):
    data = read_dataset(*(write_rows(tmp_path / k, rows(16, k)) for k in ("sum", "right")))
    changes = {"warmup_steps": 2, "keep": 4, "compare_steps": 1}
    spec = selection_spec(model={"source": source}, steps=2, selection=changes, **BF16)
    assert run(spec, data).metrics["slope_error"] < 0.03


def test_solve_hands_back_ordinary_parameters():
    model, x = nn.Linear(8, 1), torch.zeros((), requires_grad=True)
    batches, seen = [torch.randn(16, 8)], set()

    def loss(weight, batch):
        seen.add(model.weight.detach().dtype)
        return weight * model(batch).square().mean()

    start = model(batches[0]).square().mean()
    solve(
        model,
        x,
        train_loss=lambda batch: loss(x.exp(), batch),
        validation_loss=partial(loss, 1),
        train_batches=batches,
        validation_batches=batches,
        steps=30,
        **BF16,
    )
    assert torch.bfloat16 in seen and model(batches[0]).square().mean() < start / 2
    assert type(model.weight) is nn.Parameter and model.weight.detach().dtype == torch.float32


@pytest.mark.slow
def test_a_lost_saving_is_said_and_what_would_be_wrong_is_refused():
    def warnings(model, /, **changes):
        return " ".join(run(SPECS[model] | BF16 | {"steps": 1} | changes, data_for(model)).warnings)

    assert "moments of the model's size" in warnings("vit")
    assert "70 micro-batches" in warnings("gpt", batch_size=70, micro_batch_size=1)
    assert "not stored in bf16" in warnings(
        "resnet18", model={"width": 32}, representation={"stages": 3}
    )
    with pytest.raises(ValidationError, match="subtracts gradients"):
        JobSpec(**SPECS["mlp"], solver="penalty", **BF16)


def test_the_library_reads_the_files_that_are_written_a_tensor_at_a_time(tmp_path, monkeypatch):
    tied = torch.randn(3, 4)
    tensors = {str(kind): torch.ones(3).to(kind) for kind in tensor_files._TYPES}
    tensors |= {"a": tied, "é": tied, "turned": tied.T, "none": tied[:0], "one": tied[0, 0]}
    tensor_files.write_tensors(tensors, {"key": "value"}, tmp_path / "file")
    monkeypatch.setattr(tensor_files, "_MAPPED_BYTES", 20)
    reader = tensor_files.TensorReader(tmp_path / "file")
    for found in (
        safetensors.torch.load_file(tmp_path / "file"),
        {n: reader.tensor(n) for n in tensors},
    ):
        torch.testing.assert_close(found, tensors, rtol=0, atol=0)
    assert reader.metadata() == {"key": "value"}
