"""Every solver, on every path through the engine, against PyTorch's own double backward."""

from functools import partial

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from bros_core import solve
from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from tests.core import reference
from tests.core.double_backward import SOLVERS, errors
from tests.core.jobs import SPECS, in_float64
from tests.core.networks import NETWORKS

BUILDERS = NETWORKS | {model: partial(in_float64, model, micro_batch_size=4) for model in SPECS}
# BatchNorm over fewer values curves too sharply for differences.
BUILDERS["resnet18"] = partial(in_float64, "resnet18", batch_size=24, micro_batch_size=14)


@pytest.mark.parametrize("network", BUILDERS)
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: "-".join(s.values()))
@pytest.mark.parametrize("recompute", [True, False])
@pytest.mark.parametrize(("hvp", "tolerance"), [("exact", 1e-12), ("finite_difference", 1e-5)])
def test_directions_equal_double_backward(network, solver, recompute, hvp, tolerance, probes):
    found, model, twin = errors(BUILDERS[network], probes, recompute=recompute, hvp=hvp, **solver)
    assert max(found) < tolerance
    # Y is untouched, and running statistics have moved exactly once.
    torch.testing.assert_close(model.state_dict(), twin.state_dict(), rtol=1e-12, atol=1e-12)
    assert all(module.training for module in model.modules())


@pytest.mark.parametrize("model", ["vit", "gpt", "resnet18"])
@pytest.mark.parametrize("keep", [0, 1])
def test_kept_activations_do_not_change_the_directions(model, keep, probes):
    build = partial(in_float64, model, keep_activations=keep)
    assert max(errors(build, probes, hvp="finite_difference")[0]) < 1e-5


def test_comparison_notices_fresh_dropout_masks(probes, monkeypatch):
    monkeypatch.setattr(torch, "set_rng_state", lambda state: None)
    assert min(errors(NETWORKS["convolutional"], probes)[0][:2]) > 0.01


@pytest.mark.parametrize("model", ["logistic", "mlp", "vit", "gpt"])
def test_micro_batches_add_up_to_the_whole_batch(model):
    found = []
    for size in (6, 4, 1):
        problem = in_float64(model, micro_batch_size=size)
        problem.model.eval()
        recursion = Recursion(problem, Options())
        for block in recursion.auxiliary:
            block.fill_(0.1)
        _, lower, auxiliary, upper = recursion.estimate()
        found.append([*map(reference.dense, lower + auxiliary), *upper])
    torch.testing.assert_close(found[1:], [found[0]] * 2, rtol=1e-9, atol=1e-12)


def test_only_weights_of_plain_layers_are_projected(caplog):
    problem = NETWORKS["awkward"]()
    with caplog.at_level("INFO", "bros_core"):
        estimate = Recursion(problem, Options(rank_ratio=0.5)).estimate()
    trained = [(n, p) for n, p in problem.model.named_parameters() if p.requires_grad]
    projected = {
        name
        for (name, parameter), direction in zip(trained, estimate.lower, strict=True)
        if direction.main.values.shape != parameter.shape
    }
    layers = ["embedding", "shared", "encoder.linear1", "encoder.linear2"]
    attention = {"encoder.self_attn.in_proj_weight", "encoder.self_attn.out_proj.weight"}
    assert projected == {f"{layer}.weight" for layer in layers} | attention
    assert "'direct.weight' trains in full space" in caplog.text


def test_layers_of_other_libraries_are_projected():
    problem = NETWORKS["borrowed"]()
    directions = Recursion(problem, Options(rank_ratio=0.5)).estimate().lower
    for parameter, direction in zip(problem.model.parameters(), directions, strict=True):
        assert (direction.main.values.shape != parameter.shape) == (parameter.ndim == 2)


class Allocations(TorchDispatchMode):
    """The sizes of the storages that operations return."""

    def __init__(self):
        super().__init__()
        self.storages = {}

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and not tensor._is_zerotensor():
                self.storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return result

    def at_least(self, size):
        return {key for key, storage in self.storages.items() if storage.nbytes() >= size}


@pytest.mark.parametrize(
    ("options", "full_size"),
    [
        ({"solver": "bros"}, False),
        ({"solver": "bros", "hvp": "finite_difference"}, False),
        ({"solver": "one_sided"}, False),
        ({"solver": "ma_soba"}, True),
    ],
)
def test_no_tensor_of_a_weights_size_is_formed(options, full_size):
    model = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.Tanh(), torch.nn.Linear(64, 64))
    x, batches, seen = torch.ones(4, 1, requires_grad=True), [torch.randn(4, 64)], []
    with Allocations() as allocations:
        solve(
            model,
            x,
            train_loss=lambda batch: (x * model(batch) ** 2).mean(),
            validation_loss=lambda batch: (model(batch) - 1).square().mean(),
            train_batches=batches,
            validation_batches=batches,
            on_progress=lambda _: seen.append(allocations.at_least(64 * 64 * 4)),
            steps=3,
            **options,
        )
    assert len(seen[0]) == 4, "Y and Z for two layers"
    assert (seen[-1] != seen[0]) == full_size


def test_projected_layer_saves_only_its_projected_inputs():
    model = torch.nn.Linear(64, 3, bias=False)
    x, batches, saved = torch.ones(1, requires_grad=True), [torch.randn(10, 64)], set()

    def pack(tensor):
        saved.add(tuple(tensor.shape))
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(pack, lambda t: t):
        solve(
            model,
            x,
            train_loss=lambda batch: (x * model(batch) ** 2).mean(),
            validation_loss=lambda batch: model(batch).square().mean(),
            train_batches=batches,
            validation_batches=batches,
            steps=1,
        )
    assert (10, 16) in saved
    assert not any(64 in shape for shape in saved)


def test_causal_attention_in_bands_is_pytorchs(monkeypatch, probes):
    monkeypatch.setattr("bros_core._engine.projection.attention._LEAST_BAND", 2)
    build = partial(in_float64, "gpt", model=SPECS["gpt"]["model"] | {"sequence_length": 11})
    assert max(errors(build, probes)[0]) < 1e-12
