"""The smooth function that Newton's method minimises, and the multipliers that make it exact.

With ``ρ_i = 1 - y_i x_i'w``, a row's loss is ``max over t ≥ 0 of 2tρ_i - t²(ρ_i² + s_i)``, which
has a kink at ``ρ_i = s_i = 0``. Subtracting ``floor · (t - anchor_i)²`` removes the kink, and
changes nothing once the anchors have reached the optimal ``t``: this is the proximal method of
multipliers. The budget gets an augmented Lagrangian in the same way. Portable: see ``arrays.py``.
"""

import math
from typing import NamedTuple

from rsvm_torch.arrays import Array, across, combine, inner, times, total
from rsvm_torch.loss import positive, shortfall_and_spread
from rsvm_torch.problem import Problem

FIRST_STIFFNESS = 6.0
MOST_STIFFNESS = 2e2  # beyond this the budget's curved valley costs more steps than it saves
LEAST_FLOOR = 1e-12  # t is a ratio with the floor below it, and must keep some digits
TIGHTEN = 0.1  # what an update does to the floor, and the most it may do to lam
SLOW = 0.3  # stiffen the budget if lam's change is still this share of its last change


class Multipliers(NamedTuple):
    """The dual estimates, and how firmly the function holds the point to them."""

    anchor: Array
    floor: float
    lam: float
    stiffness: float
    last_change: float
    unit: float  # of the budget's violation; small when kappa is near 0 or near 1


class Point(NamedTuple):
    """The function at ``U``, with the dual estimates ``t`` and ``lam`` that ``U`` implies."""

    U: Array  # (1 + k, p)
    scores: Array  # (1 + k, n), U X'
    q: Array  # ρ² + s + floor
    t: Array
    lam: float
    value: float
    size: float  # of the objective, against which errors are relative
    noise: float  # the rounding error of value


def first_multipliers(problem: Problem, anchor: Array, floor: float, lam: float) -> Multipliers:
    """Multipliers with no history."""
    weight = total(problem.c, problem.y * problem.y, problem.group)
    unit = problem.budget * (1.0 - problem.budget / weight)
    return Multipliers(anchor, floor, lam, FIRST_STIFFNESS, math.inf, unit)


def evaluate(problem: Problem, duals: Multipliers, U: Array, scores: Array) -> Point:
    """Evaluate the function at ``U``."""
    shortfall, s = shortfall_and_spread(scores, problem.y)
    floor, anchor = duals.floor, duals.anchor
    q = shortfall * shortfall + s + floor
    t = positive(shortfall + floor * anchor) / q
    loss = total(problem.c, q * t * t - floor * anchor * anchor, problem.group)
    trace = inner(U, U)
    if problem.budgeted:
        ratio = max(1.0 + duals.stiffness * (loss - problem.budget) / duals.unit, 0.0)
        penalty = duals.lam * duals.unit * (ratio * ratio - 1.0) / (2.0 * duals.stiffness)
        lam, size = duals.lam * ratio, trace
    else:
        penalty = duals.lam * loss
        lam, size = duals.lam, trace + abs(penalty)
    return Point(U, scores, q, t, lam, trace + penalty, size, 1e-14 * (trace + lam * abs(loss)))


def offsets(y: Array, scores: Array) -> Array:
    """``v_i = U x_i - y_i e_0`` as columns, so that ``‖v_i‖² = ρ_i² + s_i``."""
    v = scores * 1.0
    first = v[0]
    first -= y
    return v


def levers(y: Array, v: Array, t: Array) -> Array:
    """``t_i v_i + y_i e_0`` as columns."""
    result = times(v, t)
    first = result[0]
    first += y
    return result


def loss_slope(problem: Problem, v: Array, t: Array) -> Array:
    """Half the gradient in ``U`` of ``Σ c_i z_i``."""
    return across(combine(times(levers(problem.y, v, t), -problem.c * t), problem.X), problem.group)


def dual_distance(problem: Problem, duals: Multipliers, point: Point) -> float:
    """How much an update of the multipliers would raise the function."""
    moved = point.t - duals.anchor
    distance = point.lam * duals.floor * total(problem.c, moved * moved, problem.group)
    change = point.lam - duals.lam
    return distance + change * change * duals.unit / (2.0 * duals.stiffness * duals.lam)


def tightened(duals: Multipliers, point: Point) -> Multipliers:
    """Move the multipliers to what ``point`` implies."""
    change = abs(point.lam / duals.lam - 1.0)
    stiffness = duals.stiffness
    if change > SLOW * duals.last_change:
        stiffness = min(2.0 * stiffness, MOST_STIFFNESS)
    if point.lam < TIGHTEN * duals.lam:
        return Multipliers(
            point.t, duals.floor, TIGHTEN * duals.lam, duals.stiffness, math.inf, duals.unit
        )
    return Multipliers(
        point.t, max(TIGHTEN * duals.floor, LEAST_FLOOR), point.lam, stiffness, change, duals.unit
    )


def softened(duals: Multipliers) -> Multipliers:
    """Back off from a function too sharp for Newton's method."""
    stiffness = max(0.5 * duals.stiffness, 1.0)
    return Multipliers(
        duals.anchor, duals.floor / TIGHTEN, duals.lam, stiffness, math.inf, duals.unit
    )
