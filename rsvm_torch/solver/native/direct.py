"""Solve with the Hessian by factoring a matrix. Both ways need the whole spectrum."""

from collections.abc import Callable
from typing import TypeAlias

from rsvm_torch.solver.native.hessian import Hessian
from rsvm_torch.support.arrays import Array, indices, inner, namespace, row_blocks, zeros
from rsvm_torch.support.linear_algebra import add_to_diagonal, cholesky_solver

Inverse: TypeAlias = Callable[[Array], Array]
"""From a ``(B, K + k, p)`` right-hand side to the solution."""

ENTRY_COST = 60.0  # in flops, to fill in one entry of a temporary


def feature_space_cost(hessian: Hessian, n_active: float) -> float:
    """The flops of ``invert_in_feature_space``."""
    order = hessian.curvature.h.shape[1] * hessian.rows.p
    n_vectors = n_active * (1 + len(hessian.curvature.removed))
    return order * (n_vectors * (order + ENTRY_COST) + order * order)


def sample_space_cost(hessian: Hessian, n_active: float) -> float:
    """The flops of ``invert_in_sample_space``."""
    p = hessian.rows.p
    return n_active * (2.0 * p * p + n_active * (2 * p + 2 * ENTRY_COST + n_active))


def invert_in_feature_space(hessian: Hessian) -> Inverse:
    """Factor the Hessian itself, which has order ``(K + k) p``."""
    (h, diagonal, removed) = hessian.curvature
    Q = hessian.spectrum.vectors
    xp = namespace(h)
    rows = hessian.rows
    (B, size, _) = h.shape
    p = rows.p
    matrix = zeros(h, B, size * p, size * p)
    active = _active_rows(hessian)
    for block in row_blocks(h, active.shape[1], B * size * p):
        index = active[:, block]
        X = rows.gather(index)
        for j, vector in enumerate((h, *removed)):
            Z = xp.einsum("bia,bij->biaj", vector.mT[indices(h)[:, None], index], X)
            Z = Z.reshape(B, index.shape[1], -1)
            corner = matrix[:, : Z.shape[2], : Z.shape[2]]
            corner += -(Z.mT @ Z) if j else Z.mT @ Z
    matrix = rows.total(matrix)
    S = (Q.mT * hessian.sigma[:, None]) @ Q
    for a in range(size):
        own = slice(a * p, (a + 1) * p)
        matrix[:, own, own] += S + rows.gram(diagonal[:, a]) if a < diagonal.shape[1] else S
    solve = cholesky_solver(matrix)

    def inverse(rhs: Array) -> Array:
        both = _with_border(hessian, rhs)
        return _without_border(hessian, solve(both.reshape(B, -1, size * p)).reshape(both.shape))

    return inverse


def invert_in_sample_space(hessian: Hessian) -> Inverse:
    """Factor a matrix with a row for each active row (Woodbury's identity); two classes only."""
    xp = namespace(hessian.gamma)
    active = _active_rows(hessian)
    whitening = hessian.spectrum.vectors / xp.sqrt(hessian.sigma)[:, :, None]
    Z = hessian.rows.gather(active) @ whitening.mT
    h = hessian.curvature.h.mT[indices(active)[:, None], active]
    matrix = Z @ xp.asarray(Z.mT, copy=True)
    matrix *= h @ xp.asarray(h.mT, copy=True)
    solve = cholesky_solver(add_to_diagonal(matrix, 1.0))

    def inverse(rhs: Array) -> Array:
        both = _with_border(hessian, rhs) @ whitening.mT[:, None]
        solved = solve(xp.einsum("bjai,bia->bji", both @ Z.mT[:, None], h))
        both -= (solved[:, :, None] * h.mT[:, None]) @ Z[:, None]
        return _without_border(hessian, both @ whitening[:, None])

    return inverse


def _active_rows(hessian: Hessian) -> Array:
    """``(B, a)`` the rows with any curvature, filled up with others to one length."""
    xp = namespace(hessian.gamma)
    active = hessian.gamma > 0
    order = xp.argsort(xp.astype(~active, xp.int8), axis=1, stable=True)
    return order[:, : max(int(active.sum(1).max()), 1)]


def _with_border(hessian: Hessian, rhs: Array) -> Array:
    """``(B, 1 or 2, K + k, p)`` the right-hand sides that the Sherman-Morrison formula needs."""
    if hessian.border is None:
        return rhs[:, None]
    return namespace(rhs).stack([rhs, hessian.border], axis=1)


def _without_border(hessian: Hessian, solved: Array) -> Array:
    if hessian.border is None:
        return solved[:, 0]
    share = inner(hessian.border, solved[:, 0]) / (1 + inner(hessian.border, solved[:, 1]))
    return solved[:, 0] - share[:, None, None] * solved[:, 1]
