"""Newton's method on ``w`` and a low-rank ``factor``. Portable: see ``arrays.py``."""

import math
from collections.abc import Callable

from rsvm_torch.arrays import Array, eigen, gram, inner, project, total, with_row, zeros
from rsvm_torch.certificate import Certified, certify
from rsvm_torch.problem import Problem, Settings
from rsvm_torch.solvers.hessian import hessian_at
from rsvm_torch.solvers.linear_system import solve_system
from rsvm_torch.solvers.rank import grown, pruned, rescaled
from rsvm_torch.solvers.smoothing import (
    Multipliers,
    Point,
    dual_distance,
    evaluate,
    first_multipliers,
    loss_slope,
    offsets,
    softened,
    tightened,
)

FIRST_RANK = 2  # the optimum usually has rank 1 to 3
WARM_FLOOR = 0.01
SETTLED = 0.3  # multipliers move only once a step gains less than this share of the objective
WORTH_A_COLUMN = 0.03  # a new column must gain this share of what the last step did
LEAST_DAMPING, MOST_DAMPING = 3e-4, 0.3  # the ridge, as a multiple of the relative gradient
ARMIJO = 0.2  # a step must gain this share of what the quadratic model promises
UNDERSHOT = 1.15  # a step that gains this multiple of the promise is doubled
MOST_TRIALS = 60
BLOCKED = 0.01  # a step shorter than this has hit a kink
# The error in w is about the square root of the error in the objective, so a gradient needs more
# than the gap can show. Newton's method gets there in a few steps.
POLISHED, POLISHING_STEPS = 1e-19, 15
# Give up after this many steps that gain next to nothing, and whose certificates do not halve the
# gap.
PATIENCE, STALLED = 20, 1e-12


def minimize(
    problem: Problem,
    settings: Settings,
    guess: Certified | None,
    on_step: Callable[[], object] | None,
) -> tuple[Certified, int]:
    """Iterate until the certificate proves ``tol``; return the best one and the steps taken."""
    tol, max_iter = settings.tol, settings.max_iter
    spare_steps = POLISHING_STEPS if settings.polish else 0
    live = _without_blank_rows(problem)
    duals, point = _cold_start(live) if guess is None else _warm_start(live, guess)
    best = Certified(point.U, point.t, point.t, point.t, 0.0, math.inf, 0.0, math.inf)
    gain, damping, failures, n_iter = math.inf, LEAST_DAMPING, 0, 0

    while n_iter < max_iter and failures < PATIENCE:
        distance = dual_distance(live, duals, point)
        remaining = max(10.0 * gain, distance)
        close = remaining < tol * point.size + point.noise
        if close and spare_steps > 0 and remaining > POLISHED * point.size:
            spare_steps -= 1
        elif close:
            latest = certify(problem, point.U, point.t, point.lam, tol)
            if latest.gap <= tol:
                return latest, n_iter
            if latest.gap < 0.5 * best.gap:
                failures = 0
            elif remaining < STALLED * point.size:
                failures += 1
            if latest.gap < best.gap:
                best = latest
        if gain < min(distance, SETTLED * point.size):
            duals = tightened(duals, point)
            point = evaluate(live, duals, point.U, point.scores)

        point = pruned(live, duals, rescaled(live, duals, point))
        point, direction, gain = _newton_direction(live, duals, point, gain, damping)
        if not abs(gain) < math.inf:
            break
        length = _step_length(live, duals, point, direction, gain)
        damping = (
            min(4.0 * damping, MOST_DAMPING) if length < 1 else max(damping / 4.0, LEAST_DAMPING)
        )
        if length < BLOCKED:
            duals = softened(duals)
        U = point.U + length * direction
        point = evaluate(live, duals, U, project(U, live.X))

        n_iter += 1
        if on_step is not None:
            on_step()

    latest = certify(problem, point.U, point.t, point.lam, tol)
    return (best if best.gap < latest.gap else latest), n_iter


def _without_blank_rows(problem: Problem) -> Problem:
    """Rows of zeros add a constant, which would hide the progress on the others."""
    X, y, c, blank, budgeted, lam, budget, group = problem
    if budgeted:
        budget -= total(c, blank, group)
    return Problem(X, y, c * (1.0 - blank), blank, budgeted, lam, budget, group)


def _cold_start(problem: Problem) -> tuple[Multipliers, Point]:
    """``w = 0``, with ``V`` on the top principal axes and sized as if all rows were alike."""
    g, basis = eigen(gram(problem.X, problem.c, problem.group))
    p, top = len(g), max(float(g[-1]), 1e-300)
    weight = total(problem.c, problem.y * problem.y, problem.group)
    if problem.budgeted:
        z = max(problem.budget / weight, 1e-100)
        lam = 1.0 / (z * z) / top
    else:
        z, lam = min(1.0, 1.0 / math.sqrt(problem.lam) / math.sqrt(top)), problem.lam

    spread = max(1.0 / z - 1.0, 0.0 if problem.budgeted else 0.01)
    length = math.sqrt(spread * weight / top / FIRST_RANK)
    U = zeros(problem.X, 1, p)
    for j in range(min(FIRST_RANK, p)):
        U = with_row(U, basis[p - 1 - j] * length)
    duals = first_multipliers(problem, problem.c * 0.0 + z * z, min(0.1 / z, 1.0), lam)
    return duals, evaluate(problem, duals, U, project(U, problem.X))


def _warm_start(problem: Problem, guess: Certified) -> tuple[Multipliers, Point]:
    """Start from the solution of a similar problem, with the anchors that it implies."""
    duals = first_multipliers(problem, problem.c * 0.0, WARM_FLOOR, guess.lam)
    point = evaluate(problem, duals, guess.U, project(guess.U, problem.X))
    duals = first_multipliers(problem, point.t, WARM_FLOOR, guess.lam)
    return duals, evaluate(problem, duals, point.U, point.scores)


def _spectrum(problem: Problem, point: Point) -> tuple[Array, Array]:
    """The eigenpairs of ``Σ γ_i x_i x_i'``."""
    return eigen(gram(problem.X, point.lam * problem.c * point.t * point.t, problem.group))


def _newton_direction(
    problem: Problem, duals: Multipliers, point: Point, last_gain: float, damping: float
) -> tuple[Point, Array, float]:
    """The point, with a new column if it needs one; the step from it; and the promised gain."""
    if not abs(point.value) < math.inf:
        return point, point.U, math.nan
    g, basis = _spectrum(problem, point)
    wider = grown(
        problem, duals, point, g, basis, max(WORTH_A_COLUMN * last_gain, 1e-10 * point.noise)
    )
    if len(wider.U) > len(point.U):
        point, basis = wider, wider.U  # frees p² numbers before the next decomposition
        g, basis = _spectrum(problem, point)

    v = offsets(problem.y, point.scores)
    slope = loss_slope(problem, v, point.t)
    gradient = point.U + point.lam * slope
    relative = min(1.0, math.sqrt(inner(gradient, gradient) / max(point.size, 1e-300)))
    bend = 0.0
    if problem.budgeted and point.lam > 0:
        bend = math.sqrt(2.0 * duals.stiffness * duals.lam / duals.unit)

    weight = point.lam * problem.c
    hessian = hessian_at(
        problem, v, point.t, weight / point.q, (g, basis), damping * relative, slope * bend
    )
    gamma_sum = total(weight, point.t * point.t, problem.group)
    direction = solve_system(hessian, gamma_sum, -gradient, min(0.1, math.sqrt(relative)))
    return point, direction, -inner(direction, gradient)


def _step_length(
    problem: Problem, duals: Multipliers, point: Point, direction: Array, gain: float
) -> float:
    """Halve a step that gains too little, and double one that gains more than it promised."""
    moved = project(direction, problem.X)
    length = 1.0
    saved = _saving(problem, duals, point, direction, moved, length)
    if saved > UNDERSHOT * gain + 100.0 * point.noise:
        for _ in range(MOST_TRIALS):
            further = _saving(problem, duals, point, direction, moved, 2.0 * length)
            if not further > saved:
                break
            length, saved = 2.0 * length, further
        return length
    for _ in range(MOST_TRIALS):
        if saved >= ARMIJO * length * gain - point.noise:
            return length
        length *= 0.5
        saved = _saving(problem, duals, point, direction, moved, length)
    return 0.0


def _saving(
    problem: Problem,
    duals: Multipliers,
    point: Point,
    direction: Array,
    moved: Array,
    length: float,
) -> float:
    trial = evaluate(problem, duals, point.U + length * direction, point.scores + length * moved)
    return point.value - trial.value
