"""Independent references, in the paper's notation: a block is m×n and P is m×r.

Matrices may carry leading batch axes, so that a million draws take a second.
"""

import torch


def haar(draws, m, r):
    """The polar factor of a Gaussian is uniform, by another route than the product's QR."""
    left, _, right = torch.linalg.svd(torch.randn(draws, m, r).double(), full_matrices=False)
    return left @ right * (m / r) ** 0.5


def signs(*shape):
    return torch.randint(2, shape).double() * 2 - 1


def moment_constants(m, r):
    """The paper's a and b."""
    scale = m / (r * (m - 1) * (m + 2))
    return scale * (m * r + m - 2), scale * (m - r)


def constants(m, r):
    """c1, c2 and c3, solved from a and b instead of copied from the paper's formula.

    The lifted product, the trace probe and the transpose probe each have a mean that mixes the
    true product, its transposed twin and its trace. The constants undo that mixing.
    """
    if r == m:
        return 1.0, 0.0, 0.0
    a, b = moment_constants(m, r)
    mixing = torch.tensor([[a - b, b, b], [0, 0, 1], [b, a - b, b]], dtype=torch.float64)
    k, minus_c2, minus_c3 = torch.linalg.solve(mixing.T, torch.eye(3).double()[0]).tolist()
    return k + minus_c3, -minus_c2, -minus_c3


def _probe_terms(p, z, probed, xi, u):
    _, c2, c3 = constants(*p.shape[-2:])
    return c2 * z @ (probed.mT @ xi) @ u.mT + c3 * p @ xi @ (probed.mT @ p.mT @ z @ u).mT


def _sketched(hessian, projectors, reduced):
    products = hessian([p @ block for p, block in zip(projectors, reduced, strict=True)])
    return [p.mT @ product for p, product in zip(projectors, products, strict=True)]


def own_factor(p):
    c1, _, c3 = constants(*p.shape[-2:])
    return c1 + c3


def two_queries(hessian, ps, zs, xis, us, inner, outer):
    """One merged query, scaled by `inner` going in and `outer` coming out, and one probe."""
    blocks = range(len(ps))
    main = _sketched(hessian, ps, [inner[i] * ps[i].mT @ zs[i] for i in blocks])
    probed = _sketched(hessian, ps, [xis[i] @ us[i].mT for i in blocks])
    return [
        outer[i] * ps[i] @ main[i] - _probe_terms(ps[i], zs[i], probed[i], xis[i], us[i])
        for i in blocks
    ]


def literal(hessian, ps, zs, xis, us):
    """Algorithm 1 as printed: a masked query and a masked probe for every block."""
    blocks = range(len(ps))
    reduced = [ps[i].mT @ zs[i] for i in blocks]

    def only(t, block):
        return _sketched(hessian, ps, [block if i == t else 0 * reduced[i] for i in blocks])

    masked = [only(t, reduced[t]) for t in blocks]
    return [
        own_factor(ps[i]) * ps[i] @ masked[i][i]
        - _probe_terms(ps[i], zs[i], only(i, xis[i] @ us[i].mT)[i], xis[i], us[i])
        + sum(ps[i] @ masked[t][i] for t in blocks if t != i)
        for i in blocks
    ]


def uncorrected(hessian, ps, zs):
    main = _sketched(hessian, ps, [p.mT @ z for p, z in zip(ps, zs, strict=True)])
    return [p @ block for p, block in zip(ps, main, strict=True)]


def largest_z_score(samples, expected):
    error = samples.mean(0) - expected
    return float((error.abs() / (samples.std(0) / len(samples) ** 0.5 + 1e-12)).max())


def as_matrix(tensor):
    """A parameter as the paper's block. A vector has one row, and is never projected."""
    return tensor.movedim(1, 0).flatten(1) if tensor.ndim > 1 else tensor.reshape(1, -1)


def as_parameter(matrix, like):
    if like.ndim < 2:
        return matrix.reshape(like.shape)
    return matrix.reshape(like.movedim(1, 0).shape).movedim(0, 1)


def dense(direction):
    """A solver's direction as one full-size tensor."""
    return sum(term.basis.lift(term.values) for term in direction if term)


def flat(tensors):
    return torch.cat([tensor.detach().flatten() for tensor in tensors])


def relative_error(found, expected):
    return float((flat(found) - flat(expected)).norm() / flat(expected).norm())
