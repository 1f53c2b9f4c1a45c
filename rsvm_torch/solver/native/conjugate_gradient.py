"""Solve with the Hessian without forming it."""

from collections.abc import Callable
from typing import NamedTuple

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.native.hessian import Hessian, hessian_product
from rsvm_torch.support.arrays import TINY, Array, inner, namespace, row_inner


class Iterated(NamedTuple):
    """The solutions, whether all of them reached their accuracy, and the steps taken."""

    solution: Array
    converged: bool
    n_steps: int


def conjugate_gradient(hessian: Hessian, rhs: Array, accuracy: Array, most_steps: int) -> Iterated:
    """Go on until the preconditioned residual has fallen by the factor ``accuracy``.

    A partial spectrum may leave negative curvature behind. A problem that meets it stops there,
    with a direction that still descends.
    """
    xp = namespace(rhs)
    rows = hessian.rows
    precondition = _preconditioner(hessian)
    solution = xp.zeros_like(rhs)
    residual = rhs
    direction = precondition(rhs)
    energy = inner(residual, direction)
    target = accuracy * accuracy * energy
    running = energy > 0
    for step in range(most_steps):
        direction = rows.agree(direction)
        product = hessian_product(hessian, direction)
        curvature = inner(direction, product)
        running &= curvature > 0
        length = xp.where(running, energy / curvature, float(step == 0))[:, None, None]
        solution += length * direction
        residual = residual - length * product
        descent = precondition(residual)
        energy, previous = inner(residual, descent), energy
        running &= energy > target
        if not rows.any(running):
            return Iterated(solution, True, step + 1)
        direction = descent + xp.where(running, energy / previous, 0.0)[:, None, None] * direction
    return Iterated(solution, False, most_steps)


def _preconditioner(hessian: Hessian) -> Callable[[Array], Array]:
    """The Hessian is the identity on what all classes have in common, and so must this be."""
    apply = _kronecker_inverse(hessian)
    K = hessian.curvature.diagonal.shape[1]
    if not K:
        return apply

    def precondition(D: Array) -> Array:
        common = D[:, :K].mean(1)[:, None]
        result = apply(namespace(D).concat([D[:, :K] - common, D[:, K:]], axis=1))
        result[:, :K] += common - result[:, :K].mean(1)[:, None]
        return result

    return precondition


def _kronecker_inverse(hessian: Hessian) -> Callable[[Array], Array]:
    """Take ``H_i`` as diagonal and independent of ``x_i``: ``Σ H_i ⊗ x_i x_i' ≈ diag(share) ⊗ G``.

    That has the eigenvectors of ``S``, so it is inverted for free, and it undoes the scales and
    correlations of the columns. Off the known eigenvectors, ``G`` is replaced by its diagonal.
    """
    rows = hessian.rows
    gamma = hessian.gamma
    (h, diagonal, removed) = hessian.curvature
    K = diagonal.shape[1]
    Q = hessian.spectrum.vectors
    strength = row_inner(h, h)
    strength[:, :K] += diagonal.sum(2) - sum(row_inner(vector, vector) for vector in removed)
    share = positive(rows.total(strength)) / (rows.total(gamma.sum(1)) + TINY)[:, None]
    g = positive(hessian.spectrum.values)[:, None]
    known = 1 / (hessian.sigma[:, None] + share[:, :, None] * g)
    if hessian.spectrum.complete:
        return lambda D: (D @ Q.mT * known) @ Q

    rest = positive(rows.gram_diagonal(gamma)[:, None] - g @ (Q * Q))
    unknown = 1 / (1 + share[:, :, None] * rest)

    def precondition(D: Array) -> Array:
        along = D @ Q.mT
        outside = (D - along @ Q) * unknown
        return outside + (along * known - outside @ Q.mT) @ Q

    return precondition
