"""One path through the engine, beside PyTorch's own double backward in float64 on the CPU."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core import _engine as engine
from bros_core._checkup.sample import sample_data, sample_spec
from bros_core._recursion import Problem, plain, zero_sketches
from bros_core._spec import Job
from bros_core._training import build_task

_CPU = torch.device("cpu")
_RANK = 16


def path_error(device: torch.device, *, whole: bool, **options: object) -> float:
    """The largest relative error of ∇g, H[Z] and J[Z]. `whole` leaves the tangent unprojected."""
    spec = sample_spec({"micro_batch_size": 2, **options})
    problem = build_task(spec, sample_data(), device).problem
    oracle = _oracle(problem, spec)
    generator, ys = torch.Generator().manual_seed(0), list(problem.model.parameters())
    projectors = [
        engine.SAMPLERS["haar"](y.shape[1], _RANK, generator, torch.float32, device)
        if y.ndim > 1
        else engine.IDENTITY
        for y in ys
    ]

    def projected(blocks: Sequence[Tensor]) -> list[Tensor]:
        return [
            p.project(b.to(device, torch.float32)) for p, b in zip(projectors, blocks, strict=True)
        ]

    precise = _in_float64(spec)
    # Z's first value in a run.
    tangent = [z.to(device, torch.float32) for z in _gradient(precise, precise.upper_loss())]
    gradients, products = zero_sketches(oracle, projectors), zero_sketches(oracle, projectors)
    query = engine.Query(plain(tangent if whole else projected(tangent)), plain(products), whole)
    with torch.no_grad():
        mixed = oracle.lower(projectors, plain(gradients), [query]).upper
    if oracle.differences and oracle.differences.abandoned:
        return oracle.differences.error or 0
    if not whole:
        tangent = [p.lift(p.project(z)) for p, z in zip(projectors, tangent, strict=True)]
    *for_y, for_x = _reference(precise, tangent)
    pairs = zip((gradients, products, mixed), (*map(projected, for_y), for_x), strict=True)
    return max(_relative(*pair) for pair in pairs)


def _oracle(problem: Problem, spec: Job) -> engine.Oracle:
    since, loss = engine.sequence_number(), problem.lower_loss()
    blocks = engine.trace(problem.model, problem.upper, loss[:1], since).blocks
    network = engine.Network(problem.model, blocks, problem.upper, spec.precision == "bf16")
    differences = None if spec.hvp == "exact" else engine.FiniteDifferences(network)
    return engine.Oracle(problem.model, network, loss, [], loss, differences, problem.upper, False)


def _in_float64(spec: Job) -> Problem:
    problem = build_task(spec, sample_data(), _CPU).problem
    engine.store_in_float32(list(problem.model.parameters()))
    problem.model.double()
    return problem


def _gradient(problem: Problem, loss: engine.Loss, *, twice: bool = False) -> Sequence[Tensor]:
    with sdpa_kernel(SDPBackend.MATH):
        value = torch.stack([micro_batch.run(micro_batch.start) for micro_batch in loss]).sum()
    return torch.autograd.grad(value, list(problem.model.parameters()), create_graph=twice)


def _reference(problem: Problem, tangent: Sequence[Tensor]) -> list[Sequence[Tensor]]:
    ys, slopes = problem.model.parameters(), _gradient(problem, problem.lower_loss(), twice=True)
    along = [z.to(_CPU, torch.float64) for z in tangent]
    *products, mixed = torch.autograd.grad(slopes, [*ys, *problem.upper], along)
    return [[slope.detach() for slope in slopes], products, [mixed]]


def _relative(found: Sequence[Tensor], expected: Sequence[Tensor]) -> float:
    gaps = (a.cpu().double() - b.cpu() for a, b in zip(found, expected, strict=True))
    return engine.total_norm(gaps) / engine.total_norm(expected)
