"""The smooth function that Newton's method minimises, and the multipliers that make it exact.

With the shortfall ``r_i`` of the scores ``u_i``, a row's loss is the maximum over inward ``m`` of
``2 (demand(m) - m'u_i) - ‖m‖² (‖r_i‖² + s_i)``, which has a kink at ``r_i = s_i = 0``. Subtracting
``floor · ‖m - anchor_i‖²`` removes the kink, and changes nothing once the anchors have reached the
optimal ``m``: this is the proximal method of multipliers. The maximum is then at ``m = e_i / q_i``,
where ``e_i`` is the shortfall of ``u_i - floor · anchor_i`` and ``q_i = ‖r_i‖² + s_i + floor``.
The budget gets an augmented Lagrangian in the same way.

On the kink a row is held with the stiffness ``lam c_i / floor``. So a light row has a floor lower
by its weight, or its multipliers would lag far behind the others'.
"""

import math
from typing import NamedTuple

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.problem import Problem
from rsvm_torch.support.arrays import Array, column_inner, inner, namespace

TIGHTEN = 0.1  # what an update may do to the floor, and the most it may do to lam
LEAST_FLOOR = 1e-12  # m is a ratio with the floor below it, and must keep some digits
LEAST_PORTION = 1e-3  # of that floor, likewise
KINK = 1e-2  # with a smaller r² + s, a row's shortfall says too little of its multipliers
SMOOTH_FLOOR = 1e-5  # with no such row the floor only slows the multipliers, and drops to this
NOISE = 1e-14  # the relative rounding error of a sum over rows

# A stiff budget makes lam converge fast, but bends the valley that Newton's method follows. So it
# stiffens to REACH over the relative change in lam, and further only if lam is SLOW to settle.
FIRST_STIFFNESS, MOST_STIFFNESS, REACH = 6.0, 1e4, 3.0
SLOW_LAM, MOST_SLOW_STIFFNESS = 0.3, 2e2


class Multipliers(NamedTuple):
    """The dual estimates, and how firmly the function holds the point to them."""

    anchor: Array  # (B, K, n)
    anchor_size: Array  # Σ c_i portion_i ‖anchor_i‖²
    floor: Array
    portion: Array  # (B, n) of the floor, for each row
    lam: Array
    stiffness: Array
    last_change: Array  # of lam, relative
    last_distance: Array  # that they moved
    unit: Array  # of the budget's violation; small when kappa is near 0 or near 1

    @property
    def row_floor(self) -> Array:
        return self.floor[:, None] * self.portion


class Point(NamedTuple):
    """The function at ``U``, with the dual estimates that ``U`` implies."""

    U: Array  # (B, K + k, p)
    scores: Array  # (B, K + k, n), U X'
    r: Array  # (B, K, n)
    e: Array  # (B, K, n)
    r2: Array  # (B, n) their squared lengths
    e2: Array
    q: Array
    t2: Array  # ‖m‖²
    lam: Array
    value: Array
    size: Array  # of the objective, against which errors are relative
    noise: Array  # the rounding error of value

    @property
    def m(self) -> Array:
        return self.e / self.q[:, None]

    @property
    def factor(self) -> Array:
        return self.U[:, self.r.shape[1] :]

    @property
    def along(self) -> Array:
        """The scores of the factor."""
        return self.scores[:, self.r.shape[1] :]


def first_multipliers(problem: Problem, anchor: Array, floor: Array, lam: Array) -> Multipliers:
    """Multipliers with no history."""
    ones = namespace(lam).ones_like(lam)
    budget = problem.budget
    unit = budget * (1 - budget / problem.total_weight()) if problem.budgeted else ones
    portion = _portions(problem)
    size = problem.sum(portion * column_inner(anchor, anchor))
    stiffness = FIRST_STIFFNESS * ones
    never = math.inf * ones
    return Multipliers(anchor, size, floor, portion, lam, stiffness, never, 0 * ones, unit)


def _portions(problem: Problem) -> Array:
    """Each row's weight over the mean of those that count, and at most 1."""
    c = problem.c
    xp = namespace(c)
    count = problem.rows.total(xp.astype(c > 0, c.dtype).sum(1))
    mean = problem.total_weight() / count
    return xp.where(c > 0, c / mean[:, None], 1.0).clip(LEAST_PORTION, 1.0)


def evaluate(
    problem: Problem, duals: Multipliers, U: Array, scores: Array, r: Array | None = None
) -> Point:
    """The function at ``U``, whose shortfall ``r`` may be known."""
    margins = problem.margins
    u = scores[:, : margins.n_scores]
    r = margins.shortfall(u) if r is None else r
    e = margins.shortfall(u - duals.row_floor[:, None] * duals.anchor)
    return _point(problem, duals, U, scores, r, e, column_inner(r, r), column_inner(e, e))


def with_factor(
    problem: Problem, duals: Multipliers, point: Point, factor: Array, along: Array
) -> Point:
    """``point`` with another transposed ``factor``, whose scores are ``along``."""
    xp = namespace(factor)
    K = problem.margins.n_scores
    U = xp.concat([point.U[:, :K], factor], axis=1)
    scores = xp.concat([point.scores[:, :K], along], axis=1)
    return _point(problem, duals, U, scores, point.r, point.e, point.r2, point.e2)


def _point(
    problem: Problem,
    duals: Multipliers,
    U: Array,
    scores: Array,
    r: Array,
    e: Array,
    r2: Array,
    e2: Array,
) -> Point:
    along = scores[:, problem.margins.n_scores :]
    q = column_inner(along, along)
    q += r2
    q += duals.row_floor
    z = e2 / q
    gross = problem.sum(z)
    trace = inner(U, U)
    loss = gross - duals.floor * duals.anchor_size
    if problem.budgeted:
        ratio = positive(1 + duals.stiffness * (loss - problem.parameter) / duals.unit)
        penalty = duals.lam * duals.unit * (ratio * ratio - 1) / (2 * duals.stiffness)
        lam = duals.lam * ratio
        size = trace
    else:
        penalty = duals.lam * loss
        lam = duals.lam
        size = trace + abs(penalty)
    noise = NOISE * (trace + lam * gross)
    return Point(U, scores, r, e, r2, e2, q, z / q, lam, trace + penalty, size, noise)


def loss_slopes(r: Array, along: Array, m: Array, t2: Array) -> Array:
    """``(B, K + k, n)`` half the gradient of each row's loss in its scores."""
    return namespace(r).concat([r * t2[:, None] - m, along * -t2[:, None]], axis=1)


def dual_point(problem: Problem, point: Point, stretch: float) -> Array:
    """``m``, turned to point along the shortfalls of ``stretch · U`` unless a row is on the kink.

    The anchors lag a little. Without that lag, anyone can rebuild the bound from ``w`` and ``γ``.
    """
    xp = namespace(point.U)
    K = problem.margins.n_scores
    if K == 1:  # there is one direction
        return point.m
    r = problem.margins.shortfall(point.scores[:, :K] * stretch)
    r2 = column_inner(r, r)
    kinks = problem.sum(point.t2 * (r2 + column_inner(point.along, point.along) <= KINK))
    ratio = xp.where(r2 > 0, xp.sqrt(point.t2 / r2), 0.0)
    return xp.where((kinks > 0)[:, None, None], point.m, r * ratio[:, None])


def needed(problem: Problem, floor: Array, q: Array, which: Array | bool = True) -> Array:
    """The ``floor``, dropped in those problems where ``q = r² + s`` has no row near the kink."""
    xp = namespace(floor)
    smooth = which & (problem.sum(xp.astype(q <= KINK, q.dtype)) == 0)
    return xp.where(smooth, floor.clip(max=SMOOTH_FLOOR), floor)


def budget_curvature(duals: Multipliers, point: Point) -> Array:
    """The second derivative of the augmented Lagrangian in ``Σ c_i z_i``."""
    return duals.stiffness * duals.lam / duals.unit * (point.lam > 0)


def dual_distance(problem: Problem, duals: Multipliers, point: Point) -> Array:
    """How much an update of the multipliers would raise the function."""
    moved = point.m - duals.anchor
    distance = point.lam * duals.floor * problem.sum(duals.portion * column_inner(moved, moved))
    if problem.budgeted:
        distance += (point.lam - duals.lam) ** 2 * duals.unit / (2 * duals.stiffness * duals.lam)
    return distance


def tightened(
    problem: Problem, duals: Multipliers, point: Point, distance: Array, which: Array, lower: Array
) -> Multipliers:
    """Move the multipliers of some problems the ``distance`` to what ``point`` implies."""
    where = namespace(which).where
    lower = which & lower & (duals.floor > LEAST_FLOOR)
    duals = duals._replace(
        anchor=point.m if which.all() else where(which[:, None, None], point.m, duals.anchor),
        anchor_size=where(which, problem.sum(duals.portion * point.t2), duals.anchor_size),
        floor=where(lower, TIGHTEN * duals.floor, duals.floor),
        last_distance=where(which, distance, duals.last_distance),
    )
    return _with_lam(duals, point.lam, which) if problem.budgeted else duals


def _with_lam(duals: Multipliers, lam: Array, which: Array) -> Multipliers:
    xp = namespace(lam)
    old = duals.stiffness
    collapsed = which & (lam < TIGHTEN * duals.lam)
    moved = which & ~collapsed
    change = abs(lam / duals.lam - 1)
    slow = change > SLOW_LAM * duals.last_change
    kept = xp.where(slow, 2 * old, old).clip(max=MOST_SLOW_STIFFNESS)
    reached = xp.minimum(REACH / change, old / TIGHTEN).clip(max=MOST_STIFFNESS)
    return duals._replace(
        lam=xp.where(moved, lam, xp.where(collapsed, TIGHTEN * duals.lam, duals.lam)),
        stiffness=xp.where(moved, xp.maximum(kept, reached), old),
        last_change=xp.where(moved, change, xp.where(collapsed, math.inf, duals.last_change)),
    )


def softened(duals: Multipliers, which: Array) -> Multipliers:
    """Back off, in some problems, from a function too sharp for Newton's method."""
    where = namespace(which).where
    return duals._replace(
        floor=where(which, duals.floor / TIGHTEN, duals.floor),
        stiffness=where(which, (duals.stiffness / 2).clip(min=1.0), duals.stiffness),
        last_change=where(which, math.inf, duals.last_change),
    )
