"""Every solver, on every path through the engine, against PyTorch's own double backward."""

import pytest
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from bros_core import solve
from bros_core._recursion.loop import Recursion
from bros_core._recursion.streams import stream_seed
from bros_core._solvers.bros import BiProbe
from bros_core._spec.options import Options
from tests.core import reference
from tests.core.networks import NETWORKS

SOLVERS = [
    {"solver": "bros"},
    {"solver": "one_sided", "projector": "haar"},
    {"solver": "one_sided", "projector": "coordinate"},
    {"solver": "ma_soba"},
]


@pytest.fixture
def probes(monkeypatch):
    """The probes that the solver draws, by projector."""
    drawn, draw = {}, BiProbe.draw

    def record(projector, *args):
        drawn[id(projector)] = draw(projector, *args)
        return drawn[id(projector)]

    monkeypatch.setattr(BiProbe, "draw", record)
    return drawn


def grad(output, inputs, **options):
    return torch.autograd.grad(output, inputs, retain_graph=True, materialize_grads=True, **options)


def double_backward(problem, options, estimate, zs, probes):
    """The three directions from full-size derivatives, for the projectors that were drawn."""
    upper = {id(x) for x in problem.upper}
    ys = [y for y in problem.model.parameters() if y.requires_grad and id(y) not in upper]
    torch.manual_seed(stream_seed(options.seed, "dropout"))
    with sdpa_kernel(SDPBackend.MATH):
        g = sum(chain.run(chain.start) for chain in problem.lower_loss())
    problem.model.eval()
    f = sum(chain.run(chain.start) for chain in problem.upper_loss())
    slopes = grad(g, ys, create_graph=True)

    def along(blocks):
        pairs = zip(slopes, blocks, strict=True)
        return sum((reference.as_matrix(slope) * block).sum() for slope, block in pairs)

    def hessian(blocks):
        return [reference.as_matrix(block) for block in grad(along(blocks), ys)]

    zs = [reference.as_matrix(z) for z in zs]
    bases = [direction.main.basis for direction in estimate.lower]
    ps = [b.project(torch.eye(len(z)).double()).double() for b, z in zip(bases, zs, strict=True)]

    def sketched(blocks):
        return [p @ p.T @ block for p, block in zip(ps, blocks, strict=True)]

    if options.solver == "bros":
        xis, us, ws = [], [], []
        for basis, p, z in zip(bases, ps, zs, strict=True):
            probe = probes.get(id(basis))
            xis.append(probe.xi.double() if probe else z.new_zeros(len(z), 1))
            us.append(probe.u.double().reshape(-1, 1) if probe else z.new_zeros(z.shape[1], 1))
            sign = (probe.weight - 1).sign().item() if probe else 0
            ws.append(1 + sign * (reference.own_factor(p) - 1) ** 0.5)
        products = reference.two_queries(hessian, ps, zs, xis, us, ws, ws)
        zs = [w * block for w, block in zip(ws, sketched(zs), strict=True)]
    else:
        products = sketched(hessian(zs))
    targets = sketched(map(reference.as_matrix, grad(f, ys)))
    return (
        sketched(map(reference.as_matrix, slopes)),
        [product - target for product, target in zip(products, targets, strict=True)],
        grad(f - along(zs), problem.upper),
    )


def errors(build, probes, **options):
    """The relative errors of the three directions, and both models after one estimate."""
    options = Options(rank_ratio=0.5, **options)
    torch.manual_seed(0)
    problem = build()
    torch.manual_seed(0)
    twin = build()
    recursion = Recursion(problem, options)
    zs = [block.normal_().clone() for block in recursion.auxiliary]
    estimate = recursion.estimate()
    found = [[reference.as_matrix(reference.dense(d)) for d in ds] for ds in estimate[1:3]]
    expected = double_backward(twin, options, estimate, zs, probes)
    pairs = zip([*found, estimate.upper], expected, strict=True)
    return [reference.relative_error(*pair) for pair in pairs], problem.model, twin.model


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: "-".join(s.values()))
@pytest.mark.parametrize("recompute", [True, False])
@pytest.mark.parametrize(("hvp", "tolerance"), [("exact", 1e-12), ("finite_difference", 1e-5)])
def test_directions_equal_double_backward(network, solver, recompute, hvp, tolerance, probes):
    found, model, twin = errors(NETWORKS[network], probes, recompute=recompute, hvp=hvp, **solver)
    assert max(found) < tolerance
    # Y is untouched, and running statistics have moved exactly once.
    torch.testing.assert_close(model.state_dict(), twin.state_dict(), rtol=1e-12, atol=1e-12)
    assert all(module.training for module in model.modules())


def test_comparison_notices_fresh_dropout_masks(probes, monkeypatch):
    monkeypatch.setattr(torch, "set_rng_state", lambda state: None)
    assert min(errors(NETWORKS["convolutional"], probes)[0][:2]) > 0.01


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
    assert projected == {f"{layer}.weight" for layer in layers}
    assert "'direct.weight' trains in full space" in caplog.text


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
