import pytest
import torch

from bros_core._engine.projection.projectors import Dense, Shuffled, coordinate, haar
from tests.core import reference

# (32, 8) takes Cholesky QR, and the others Householder QR.
SHAPES = [(3, 2), (6, 2), (32, 8)]


def draws(sample, m, r, count):
    generator = torch.Generator().manual_seed(0)
    eye = torch.eye(m, dtype=torch.float64)
    return torch.stack([sample(m, r, generator, eye.dtype).project(eye) for _ in range(count)])


def second_moment_score(ps):
    """How far E[QAQ] is from the paper's (a - b)A + bAᵀ + b·tr(A)I."""
    m, r = ps.shape[1:]
    a, b = reference.moment_constants(m, r)
    matrix = torch.randn(m, m).double() + torch.eye(m)
    expected = (a - b) * matrix + b * matrix.T + b * matrix.trace() * torch.eye(m)
    qs = ps @ ps.mT
    return reference.largest_z_score(qs @ matrix @ qs, expected)


def test_reference_constants_are_those_of_the_papers_example():
    assert reference.moment_constants(3, 2) == pytest.approx((21 / 20, 3 / 20))


@pytest.mark.parametrize(("m", "r"), SHAPES)
def test_haar_moments(m, r):
    ps = draws(haar, m, r, 8000)
    torch.testing.assert_close(ps.mT @ ps, (m / r * torch.eye(r).double()).expand(len(ps), r, r))
    assert reference.largest_z_score(ps, 0) < 4.5, "QR's sign convention leaked into P"
    assert reference.largest_z_score(ps @ ps.mT, torch.eye(m)) < 4.5
    assert second_moment_score(ps) < 4.5


@pytest.mark.parametrize("shuffles", [True, False])
def test_blocks_that_shuffle_one_projector_have_the_moments_of_independent_ones(shuffles):
    generator, pairs = torch.Generator().manual_seed(0), []
    for _ in range(6000):
        shared = haar(6, 2, generator, torch.float64)
        pairs.append([(Shuffled(shared, generator) if shuffles else shared).matrix for _ in "ab"])
    first, second = map(torch.stack, zip(*pairs, strict=True))
    assert second_moment_score(first) < 4.5
    between = torch.randn(6, 6).double() + torch.eye(6)
    score = reference.largest_z_score(first @ first.mT @ between @ second @ second.mT, between)
    assert score < 4.5 if shuffles else score > 20


def test_coordinates_have_the_first_moment_but_not_the_second():
    ps = draws(coordinate, 6, 2, 8000)
    assert reference.largest_z_score(ps @ ps.mT, torch.eye(6)) < 4.5
    assert second_moment_score(ps) > 20


@pytest.mark.parametrize(("m", "r"), [(64, 32), (64, 63), (784, 196)])
@pytest.mark.parametrize(("dtype", "atol"), [(torch.float32, 1e-5), (torch.bfloat16, 3e-3)])
def test_haar_is_as_orthogonal_as_its_type_allows(m, r, dtype, atol):
    matrix = haar(m, r, torch.Generator().manual_seed(0), dtype).matrix.float()
    torch.testing.assert_close(matrix.T @ matrix * (r / m), torch.eye(r), atol=atol, rtol=0)


@pytest.mark.parametrize("sample", [haar, coordinate])
@pytest.mark.parametrize("shape", [(5, 8), (5, 8, 3, 2)])
@pytest.mark.parametrize("contiguous", [True, False])
def test_lifting_in_place_is_the_matrix_product(sample, shape, contiguous):
    projector = sample(8, 3, torch.Generator().manual_seed(0), torch.float64)
    matrix = projector.project(torch.eye(8).double())
    full = torch.randn(shape).double()
    full = full if contiguous else full.mT.contiguous().mT
    reduced = torch.randn(projector.reduced(full.shape)).double()
    expected = full - 0.5 * torch.einsum("mr,nr...->nm...", matrix, reduced)
    torch.testing.assert_close(projector.project(full), Dense(matrix).project(full))
    projector.add_lifted(full, reduced, -0.5)
    torch.testing.assert_close(full, expected)
