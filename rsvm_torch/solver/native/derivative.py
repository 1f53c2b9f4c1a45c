"""The derivative of the solution, by differentiating its optimality conditions.

Let ``g_i`` be half the gradient of ``z_i`` in the scores ``U x_i``, so that the optimum satisfies
``G = U + lam Σ c_i g_i x_i' = 0``. Let ``A`` be the Jacobian of ``G`` in ``U`` (half the Hessian),
and ``rhs`` the gradient that reaches ``U`` from ``w`` and ``z``. If ``AD = rhs``, any input ``θ``
gets ``-∂⟨D, G⟩/∂θ``. The budget form adds the unknown ``lam`` and the equation
``Σ c_i (z_i - kappa) = 0``, so with ``b = Σ c_i g_i x_i'`` it solves ``AD + μb = rhs`` and
``⟨b, D⟩ = 0``, and ``θ`` also gets ``-μ/2`` times the equation's derivative. The objective needs no
solve: by the envelope theorem its derivative is the Lagrangian's, at a fixed point.
"""

from typing import NamedTuple

from rsvm_torch.solver.certificate import Certified
from rsvm_torch.solver.gradients import Gradients, Upstream
from rsvm_torch.solver.native.hessian import (
    LEAST_RIDGE,
    Hessian,
    hessian_product,
    row_curvature,
    row_product,
)
from rsvm_torch.solver.native.linear_system import LinearSystem
from rsvm_torch.solver.native.smoothing import loss_slopes
from rsvm_torch.solver.problem import Problem
from rsvm_torch.solver.spectrum import whole_spectrum
from rsvm_torch.support.arrays import TINY, Array, column_inner, inner, namespace

# A row on the hard margin has infinite curvature, which pins it there. These multiples of ‖U‖²
# stand in for infinity; the first balances that error against rounding, and the rest are for when
# rounding leaves the system indefinite.
STIFFNESSES = (1e8, 1e5, 1e2, 1e-2)
ACCURACY = 1e-5  # of each of two iterative solves


class _Optimum(NamedTuple):
    """What each row contributes there."""

    r: Array
    along: Array  # the factor's scores
    m: Array
    q: Array
    slopes: Array  # g_i


def pull_back(found: Certified, problem: Problem, upstream: Upstream) -> Gradients:
    """The gradients of the inputs, at the solution ``found``."""
    xp = namespace(found.U)
    rows = problem.rows
    c = problem.c
    K = problem.margins.n_scores
    U = found.U
    lam = found.lam[:, None]
    scores = rows.scores(found.U)
    r = problem.margins.shortfall(scores[:, :K])
    along = scores[:, K:]
    weight = lam * c
    q = column_inner(r, r) + column_inner(along, along) + TINY
    # Only the dual point knows m on the margin, where r / q is 0/0.
    m = xp.where(weight[:, None] > 0, found.m, r / q[:, None])
    slopes = loss_slopes(r, along, m, column_inner(m, m))

    pinned = weight >= STIFFNESSES[0] * inner(U, U)[:, None] * q  # its z stays 0
    grad_z = xp.where(pinned, 0.0, upstream.z)
    rhs = rows.combine(2 * grad_z[:, None] * slopes)
    rhs[:, :K] += upstream.w
    rhs *= (inner(U, U) > 0)[:, None, None]
    D, response, mu = _adjoint(problem, found, _Optimum(r, along, m, q, slopes), rhs)

    price = (upstream.objective * found.lam - mu / 2)[:, None]  # of one unit of Σ c_i z_i
    pressure = column_inner(rows.scores(D), slopes)
    grad_scores = 2 * (grad_z + price * c)[:, None] * slopes - response
    grad_X = grad_scores.mT @ U - (weight[:, None] * slopes).mT @ D
    if problem.budgeted:
        total = problem.total_weight()
        kappa = (problem.budget / (total + TINY))[:, None]
        return Gradients(grad_X, price * (found.z - kappa) - lam * pressure, -price[:, 0] * total)
    grad_lam = problem.sum(upstream.objective[:, None] * found.z - pressure)
    return Gradients(grad_X, price * found.z - lam * pressure, grad_lam)


def _adjoint(
    problem: Problem, found: Certified, optimum: _Optimum, rhs: Array
) -> tuple[Array, Array, Array]:
    """``D``; the change in each ``lam c_i g_i`` that a step of ``D`` would cause; and ``μ``."""
    xp = namespace(rhs)
    (r, along, m, q, slopes) = optimum
    mu = xp.zeros_like(found.lam)
    if not rhs.any():
        return rhs, xp.zeros_like(slopes), mu
    rows, basis = problem.rows.span() or (problem.rows, None)
    within = rhs if basis is None else basis.scores(rhs)  # outside the span, A is the identity
    weight = found.lam[:, None] * problem.c
    gamma = weight * column_inner(m, m)
    spectrum = whole_spectrum(rows, gamma)
    stiffness = STIFFNESSES[0] + mu
    for softer in (*STIFFNESSES[1:], 0.0):
        beta = xp.minimum(weight / q, (stiffness * inner(found.U, found.U))[:, None])
        curvature = row_curvature(r, along, m, beta, gamma)
        hessian = Hessian(rows, curvature, gamma, spectrum, LEAST_RIDGE + mu, None)
        system = LinearSystem(hessian)
        D = _solve_exactly(system, within)
        failed = ~xp.isfinite(inner(D, D))
        if not failed.any():
            break
        stiffness = xp.where(failed, softer, stiffness)
    if problem.budgeted:  # without V the margin fixes w, and the budget adds nothing
        b = rows.combine(problem.c[:, None] * slopes) * (inner(along, along) > 0)[:, None, None]
        answer = _solve_exactly(system, b)
        mu = inner(b, D) / (inner(b, answer) + TINY)
        D = D - mu[:, None, None] * answer

    response = row_product(hessian, rows.scores(D))
    return (D if basis is None else rhs + basis.combine(D - within)), response, mu


def _solve_exactly(system: LinearSystem, rhs: Array) -> Array:
    """Solve, then solve for the residual, which undoes the ridge and most of the rounding."""
    hessian = system.hessian
    accuracy = ACCURACY + 0 * hessian.ridge
    first = system.solve(rhs, accuracy).solution
    residual = rhs - hessian_product(hessian._replace(ridge=0 * hessian.ridge), first)
    return first + system.solve(residual, accuracy).solution
