"""The derivative of the solution, by differentiating its optimality conditions.

Write ``v_i = U x_i - y_i e_0``. Half the gradient of ``z_i`` in ``v_i`` is
``m_i = -t_i (t_i v_i + y_i e_0)``, so the optimum satisfies ``G = U + lam Σ c_i m_i x_i' = 0``. Let
``A`` be the Jacobian of ``G`` in ``U`` (half the Hessian), and ``g`` the gradient that reaches
``U`` from ``w`` and ``z``. If ``AD = g``, any input ``θ`` gets ``-∂⟨D, G⟩/∂θ``. The budget form
adds the unknown ``lam`` and the equation ``Σ c_i (z_i - kappa) = 0``, so with
``b = Σ c_i m_i x_i'`` it solves ``AD + μb = g`` and ``⟨b, D⟩ = 0``, and ``θ`` also gets ``-μ/2``
times the equation's derivative. The objective needs no solve: by the envelope theorem its
derivative is the Lagrangian's, at a fixed point.
"""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor

from rsvm_torch.arrays import column_inner, eigen, gram, inner, project
from rsvm_torch.certificate import Certified
from rsvm_torch.loss import positive
from rsvm_torch.problem import Problem
from rsvm_torch.solvers.hessian import Hessian, hessian_at, hessian_product
from rsvm_torch.solvers.linear_system import solve_system
from rsvm_torch.solvers.smoothing import levers, offsets

Pullback: TypeAlias = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, ...]]
"""From the gradients of ``w``, ``z`` and ``objective`` to those of ``X``, ``c``, the parameter."""

# A row on the hard margin has infinite curvature, which pins it there. These multiples of ‖U‖²
# stand in for infinity; the first balances that error against rounding, and the rest are for when
# rounding leaves the system indefinite.
STIFFNESSES = (1e8, 1e5, 1e2, 1e-2)
ACCURACY = 1e-5  # of each of two iterative solves


def pull_back(
    problem: Problem, found: Certified, grad_w: Tensor, grad_z: Tensor, grad_objective: Tensor
) -> tuple[Tensor, ...]:
    """A ``Pullback`` for the point ``found``."""
    X, y, c = problem[:3]
    U, lam = found.U, found.lam
    v = offsets(y, project(U, X))
    q = column_inner(v, v).clamp(min=1e-300)
    weight = lam * c
    # Only the dual point knows t on the margin, where r / (r² + s) is 0/0.
    t = torch.where(weight > 0, found.t, positive(-y * v[0]) / q)
    m = -t * levers(y, v, t)

    grad_z = grad_z.where(weight < STIFFNESSES[0] * inner(U, U) * q, 0.0)  # a pinned z stays 0
    g = (2 * grad_z * m) @ X
    g[0] += grad_w
    D, bent, mu = torch.zeros_like(U), torch.zeros_like(v), 0.0
    if g.any() and U.any():
        D, bent, mu = _adjoint(problem, found, v, q, t, m, g)

    price = float(grad_objective) * lam - mu / 2  # of one unit of Σ c_i z_i
    pressure = column_inner(project(D, X), m)
    grad_X = (2 * (grad_z + price * c) * m - bent).T @ U - (weight * m).T @ D
    if problem.budgeted:
        kappa = problem.budget / float(c.sum()) if problem.budget else 0.0
        return grad_X, price * (found.z - kappa) - lam * pressure, -price * c.sum()
    return grad_X, price * found.z - lam * pressure, c @ (grad_objective * found.z - pressure)


def _adjoint(
    problem: Problem, found: Certified, v: Tensor, q: Tensor, t: Tensor, m: Tensor, g: Tensor
) -> tuple[Tensor, Tensor, float]:
    """``D``; the change in each ``lam c_i m_i`` that a step of ``D`` would cause; and ``μ``."""
    X, basis = problem.X, None
    if X.shape[1] > len(X):  # outside the span of the rows, A is the identity
        basis, triangle = torch.linalg.qr(X.T)
        problem = problem._replace(X=triangle.T.contiguous())
    rhs = g if basis is None else g @ basis
    gamma = found.lam * problem.c * t * t
    spectrum = eigen(gram(problem.X, gamma, None))
    gamma_sum = max(float(gamma.sum()), 1e-300)

    for stiffness in STIFFNESSES:
        curvature = (found.lam * problem.c / q).clamp(max=stiffness * inner(found.U, found.U))
        hessian = hessian_at(problem, v, t, curvature, spectrum, 0.0, torch.zeros_like(rhs))
        D = _solve_exactly(hessian, gamma_sum, rhs)
        if D.isfinite().all():
            break
    mu = 0.0
    if problem.budgeted and len(v) > 1:  # without V the margin fixes w, and the budget adds nothing
        b = (problem.c * m) @ problem.X
        response = _solve_exactly(hessian, gamma_sum, b)
        mu = inner(b, D) / max(inner(b, response), 1e-300)
        D = D - mu * response

    moved = project(D, problem.X)
    bent = hessian.H * column_inner(hessian.H, moved) - gamma * moved
    return (D if basis is None else g + (D - rhs) @ basis.T), bent, mu


def _solve_exactly(hessian: Hessian, gamma_sum: float, rhs: Tensor) -> Tensor:
    """Solve, then solve for the residual, which undoes the ridge and most of the rounding."""
    first = solve_system(hessian, gamma_sum, rhs, ACCURACY)
    residual = rhs - hessian_product(hessian._replace(sigma=(1.0 - hessian.g).abs()), first)
    return first + solve_system(hessian, gamma_sum, residual, ACCURACY)
