"""Compares a solver's directions with those of PyTorch's own double backward."""

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from bros_core._recursion.streams import stream_seed
from tests.core import reference

SOLVERS = [
    {"solver": "bros"},
    {"solver": "one_sided", "projector": "haar"},
    {"solver": "one_sided", "projector": "coordinate"},
    {"solver": "ma_soba"},
]


def grad(output, inputs, **options):
    return torch.autograd.grad(output, inputs, retain_graph=True, materialize_grads=True, **options)


def double_backward(problem, options, estimate, zs, probes):
    """The three directions from full-size derivatives, for the projectors that were drawn."""
    upper = {id(x) for x in problem.upper}
    ys = [y for y in problem.model.parameters() if y.requires_grad and id(y) not in upper]
    torch.manual_seed(stream_seed(options.seed, "dropout"))
    with sdpa_kernel(SDPBackend.MATH):
        g = sum(micro_batch.run(micro_batch.start) for micro_batch in problem.lower_loss())
    problem.model.eval()
    for module in problem.model.modules():
        if problem.batch_statistics and isinstance(module, torch.nn.BatchNorm2d):
            module.train().track_running_stats = False
    f = sum(micro_batch.run(micro_batch.start) for micro_batch in problem.upper_loss())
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
    assert not recursion.warnings()
    found = [[reference.as_matrix(reference.dense(d)) for d in ds] for ds in estimate[1:3]]
    expected = double_backward(twin, options, estimate, zs, probes)
    pairs = zip([*found, estimate.upper], expected, strict=True)
    return [reference.relative_error(*pair) for pair in pairs], problem.model, twin.model
