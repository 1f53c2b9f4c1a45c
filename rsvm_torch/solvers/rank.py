"""Keep as many columns in ``factor`` as the optimum needs. Portable: see ``arrays.py``.

Along ``V + β uu'`` the function is convex in ``β``. Its slope is ``‖u‖² - Σ γ_i (x_i'u)²`` and its
curvature ``2 Σ γ_i (x_i'u)⁴ / q_i``, so one Newton step in ``β`` decides whether a column comes or
goes.
"""

import math

from rsvm_torch.arrays import Array, column_inner, combine, eigen, inner, project, total, with_row
from rsvm_torch.loss import scale_factor
from rsvm_torch.problem import Problem
from rsvm_torch.solvers.smoothing import Multipliers, Point, evaluate

RESCALINGS = 2
NEW_SHARE = 0.5  # a new column must have this share of its squared length outside the old ones


def rescaled(problem: Problem, duals: Multipliers, point: Point) -> Point:
    """Step along ``V`` itself. It needs no pass over ``X``, and saves a quarter of the steps."""
    for _ in range(RESCALINGS):
        pull, curvature = _along(
            problem, duals, point, column_inner(point.scores[1:], point.scores[1:])
        )
        if not curvature > 0:
            break
        beta = (pull - inner(point.U[1:], point.U[1:])) / curvature
        ratio = math.sqrt(min(max(1.0 + beta, 0.25), 4.0))
        trial = evaluate(
            problem, duals, scale_factor(point.U, ratio), scale_factor(point.scores, ratio)
        )
        if not trial.value <= point.value + point.noise:
            break
        point = trial
    return point


def pruned(problem: Problem, duals: Multipliers, point: Point) -> Point:
    """Make the columns orthogonal, longest first, and drop the last if it is on its way to zero."""
    factor = point.U[1:]
    if len(factor) == 0:
        return point
    rotation = eigen(-project(factor, factor))[1]
    U, scores = point.U[:1], point.scores[:1]
    turned, turned_scores = combine(rotation, factor), combine(rotation, point.scores[1:])
    for j in range(len(factor) - 1):
        U, scores = with_row(U, turned[j]), with_row(scores, turned_scores[j])

    u, along = turned[-1], turned_scores[-1]
    pull, curvature = _along(problem, duals, point, along * along)
    if point.lam > 0 and total(u, u, None) - pull >= curvature:
        without = evaluate(problem, duals, U, scores)
        if without.value <= point.value + point.noise:
            return without
    U, scores = with_row(U, u), with_row(scores, along)
    return Point(U, scores, point.q, point.t, point.lam, point.value, point.size, point.noise)


def grown(
    problem: Problem, duals: Multipliers, point: Point, g: Array, basis: Array, least_gain: float
) -> Point:
    """Add a column along the best eigenvector of ``Σ γ_i x_i x_i'`` whose eigenvalue exceeds 1."""
    if len(point.U) > len(g):
        return point
    for j in range(len(g) - 1, -1, -1):
        excess = float(g[j]) - 1.0
        if excess <= 0:
            break
        u = basis[j]
        outside = 1.0
        for k in range(1, len(point.U)):
            column = point.U[k]
            outside -= total(column, u, None) ** 2 / max(total(column, column, None), 1e-300)
        if outside > NEW_SHARE:
            along = project(basis[j : j + 1], problem.X)[0]
            beta = excess / max(_along(problem, duals, point, along * along)[1], 1e-300)
            if not beta * excess > least_gain:
                break
            length = math.sqrt(beta)
            U, scores = with_row(point.U, u * length), with_row(point.scores, along * length)
            return evaluate(problem, duals, U, scores)
    return point


def _along(problem: Problem, duals: Multipliers, point: Point, s: Array) -> tuple[float, float]:
    """``Σ γ_i s_i`` and the curvature in ``β``, for a step that adds ``β s_i`` to each spread."""
    saved = point.t * point.t * s
    loss_saved = total(problem.c, saved, problem.group)
    curvature = 2.0 * point.lam * total(problem.c, saved * s / point.q, problem.group)
    if problem.budgeted:
        curvature += duals.stiffness * duals.lam / duals.unit * loss_saved * loss_saved
    return point.lam * loss_saved, curvature
