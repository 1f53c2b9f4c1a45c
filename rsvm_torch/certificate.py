"""The proof of optimality: a feasible point above the optimum and a dual bound below it.

Every solver's answer is judged here and nowhere else. Portable: see ``arrays.py``.
"""

import math
from typing import NamedTuple

from rsvm_torch.arrays import (
    Array,
    across,
    combine,
    gram,
    inner,
    plus_identity,
    project,
    solve_definite,
    total,
    with_row,
)
from rsvm_torch.loss import row_loss, scale_factor, shortfall_and_spread
from rsvm_torch.problem import BUDGET_ROUNDING, Problem

# S = I - Σ γ_i x_i x_i' is singular at the optimum, so γ is shrunk by one of these shares.
# The last still leaves S definite by far more than its rounding error.
SHRINKS = (0.5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12)

# At r_i = s_i = 0 the loss jumps from 0 to 1 on the smallest error in w, so U is stretched by one
# of these multiples of tol. The first costs at most a quarter of tol.
STRETCHES = (0.125, 1e1, 1e3, 1e5)
LEAST_STRETCH = 1e-13  # clears the rounding error of a score
RESCALING_STEPS = 60  # Newton on a convex function of one variable; it usually takes two


class Certified(NamedTuple):
    """A point and its proof. ``U`` stacks ``w`` on the transposed ``factor``."""

    U: Array
    z: Array
    t: Array  # the dual point before it was shrunk
    gamma: Array
    lam: float
    objective: float
    lower_bound: float
    gap: float


def certify(problem: Problem, U: Array, t: Array, lam: float, tol: float) -> Certified:
    """Judge a primal point ``U`` and the dual point ``γ_i = lam c_i t_i²``."""
    t = t + problem.blank * (1.0 - t)
    gamma, bound = lower_bound(problem, t, lam)
    best = Certified(U, t, t, gamma, lam, math.nan, bound, math.inf)
    for multiple in STRETCHES:
        other = _paired(problem, U, multiple * tol, best)
        if not best.objective <= other.objective:
            best = other
        if best.gap <= tol:
            break
    return best


def lower_bound(problem: Problem, t: Array, lam: float) -> tuple[Array, float]:
    """The best ``γ`` among the shrunk copies of ``lam c t²``, and its bound.

    With ``α_i = sqrt(lam c_i γ_i)`` and ``b = Σ (α_i - γ_i) y_i x_i``, any ``γ ≥ 0`` with ``S ≻ 0``
    bounds the optimum from below by ``Σ (2α_i - γ_i) - b'S⁻¹b - lam · budget``.
    """
    X, y, group = problem.X, problem.y, problem.group
    weight = lam * problem.c
    alpha = weight * t
    gamma = alpha * t
    G = gram(X, gamma, group)
    sum_alpha, sum_gamma = total(weight, t, group), total(alpha, t, group)
    parts = across(combine(with_row((alpha * y).reshape(1, -1), gamma * y), X), group)

    best, best_keep = 0.0, 0.0
    for shrink in SHRINKS:
        keep = 1.0 - shrink
        b = (math.sqrt(keep) * parts[0] - keep * parts[1]).reshape(1, -1)
        quadratic = inner(b, solve_definite(plus_identity(G * -keep), b))
        bound = 2.0 * math.sqrt(keep) * sum_alpha - keep * sum_gamma - quadratic
        if not bound > best:  # past the top of a concave function, or S is not definite
            break
        best, best_keep = bound, keep
    return gamma * best_keep, best - lam * problem.budget


def _paired(problem: Problem, U: Array, stretch: float, dual: Certified) -> Certified:
    """Stretch ``U``, scale ``factor`` onto the budget, and compare the objective with the bound."""
    t, gamma, lam, bound = dual.t, dual.gamma, dual.lam, dual.lower_bound
    U = U * (1.0 + max(stretch, LEAST_STRETCH))
    shortfall, s = shortfall_and_spread(project(U, problem.X), problem.y)
    scale = _budget_scale(problem, shortfall, s) if problem.budgeted else 1.0
    U = scale_factor(U, math.sqrt(scale))
    z = row_loss(shortfall, s * scale)
    used = total(problem.c, z, problem.group)

    objective = inner(U, U)
    if not problem.budgeted:
        objective += lam * used
    elif used > problem.budget * (1.0 + BUDGET_ROUNDING):
        objective = math.inf
    if not objective < math.inf:
        return Certified(U, z, t, gamma, lam, math.inf, bound, math.inf)
    gap = max(objective - bound, 0.0) / objective if objective > 0 else 0.0
    return Certified(U, z, t, gamma, lam, objective, bound, gap)


def _budget_scale(problem: Problem, shortfall: Array, s: Array) -> float:
    """The multiple of ``V`` that spends the budget exactly, if there is one."""
    scale = 1.0
    for _ in range(RESCALING_STEPS):
        z = row_loss(shortfall, s * scale)
        excess = total(problem.c, z, problem.group) - problem.budget
        slope = total(problem.c, z * (1.0 - z), problem.group)
        if abs(excess) <= 0.1 * BUDGET_ROUNDING * problem.budget or not slope > 0:
            break
        scale *= min(max(1.0 + excess / slope, 0.5), 4.0)
    return scale
