"""The proof of optimality: a feasible point above the optimum and a dual bound below it.

Every solver's answer is judged here and nowhere else, and nothing that a solver says is trusted.

Let ``r_i`` be the shortfall of ``u_i = w x_i``. Take any inward ``m_i`` (see ``margins.py``), and
``γ_i = lam c_i ‖m_i‖²``. If ``S = I - Σ γ_i x_i x_i' ≻ 0``, the optimum is at least

    ‖w‖² + Σ 2 lam c_i (demand(m_i) - m_i'u_i) - Σ γ_i ‖r_i‖² - tr R S⁻¹ R' - lam · budget,

where ``R = Σ (lam c_i m_i - γ_i r_i) x_i' - w``. ``docs/method.md`` derives it.
"""

import math
from typing import NamedTuple

from rsvm_torch.solver.closed_forms import row_loss
from rsvm_torch.solver.definiteness import inverse_form
from rsvm_torch.solver.problem import BUDGET_ROUNDING, Problem
from rsvm_torch.solver.spectrum import Spectrum, find_spectrum
from rsvm_torch.support.arrays import (
    Array,
    column_inner,
    indices,
    inner,
    is_numpy,
    namespace,
    padded,
    take,
)

# S is singular at the optimum, so γ is shrunk by one of so many shares. The least still leaves S
# definite by far more than its rounding error.
SHRINKS, MOST_SHRINK, LEAST_SHRINK = 24, 0.3, 1e-12
# If S is not proved definite, the spectrum was too low. Then γ is shrunk again: by this multiple of
# tol, which may still prove it, and then by these shares, which at least give a bound.
FIRST_RETREAT, RETREATS = 0.25, (1e-3, 0.3)

# At r_i = s_i = 0 the loss jumps from 0 to 1 on the smallest error in w, so U is stretched by one
# of these multiples of tol. The first costs at most a quarter of tol.
STRETCHES = (0.125, 1e1, 1e3, 1e5)
LEAST_STRETCH = 1e-13  # clears the rounding error of a score
RESCALING_STEPS = 60  # Newton on a convex function of one variable; it usually takes two
ROUNDING = 1e-10  # a bound that exceeds the objective by a larger share of its terms is void


class Certified(NamedTuple):
    """The points of ``B`` problems, and their proofs."""

    U: Array  # (B, K + k, p): w on top of the transposed factor
    z: Array  # (B, n)
    m: Array  # (B, K, n) the dual point, before it was shrunk
    gamma: Array  # (B, n)
    lam: Array
    objective: Array
    lower_bound: Array
    gap: Array


class _Scored(NamedTuple):
    U: Array
    scores: Array
    r: Array  # the shortfalls
    r2: Array


class _Feasible(NamedTuple):
    U: Array
    z: Array
    objective: Array


def certify(
    problem: Problem,
    U: Array,
    m: Array,
    lam: Array,
    tol: float,
    hint: Spectrum | None = None,
    retry: bool = True,
) -> Certified:
    """Judge the primal point ``U`` and the dual point ``m``, whose spectrum may be ``hint``.

    ``lam`` is the budget's multiplier, and is ignored in the penalty form. Without ``retry``, it
    tries one shrink and one stretch, and so never waits for a device.
    """
    xp = namespace(U)
    rows = problem.rows
    U = rows.agree(U)
    lam = lam if problem.budgeted else problem.parameter
    lam = rows.agree(xp.where((lam > 0) & (lam < math.inf), lam, 0.0))
    U = U * first_stretch(tol)
    point = _scored(problem, U, rows.scores(U))
    m, gamma, bound = _lower_bound(problem, point, m, lam, tol, hint, retry)

    best = _feasible(problem, point)
    for multiple in STRETCHES[1:] if retry else ():
        if not rows.any(~(best.objective * (1 - tol) <= bound)):
            break
        stretch = 1 + max(multiple * tol, LEAST_STRETCH)
        other = _feasible(problem, _scored(problem, U * stretch, point.scores * stretch))
        better = rows.agree(other.objective < best.objective)
        for mine, theirs in zip(best, other, strict=True):
            mine[better] = theirs[better]

    objective = rows.agree(best.objective)
    terms = objective + lam * problem.budget
    bound = rows.agree(xp.where((bound > 0) & (bound <= objective + ROUNDING * terms), bound, 0.0))
    gap = xp.where(objective > bound, (objective - bound) / objective, 0.0)
    gap = xp.where(objective < math.inf, gap, math.inf)
    return Certified(rows.agree(best.U), best.z, m, gamma, lam, objective, bound, gap)


def first_stretch(tol: float) -> float:
    """The multiple of ``U`` at which ``certify`` computes its bound."""
    return 1 + max(STRETCHES[0] * tol, LEAST_STRETCH)


def uncertified(problem: Problem) -> Certified:
    """``w = 0``, with no proof. It is finite, so that masking it out leaves no NaN behind."""
    xp = namespace(problem.c)
    (B, n) = problem.c.shape
    K = problem.margins.n_scores

    def full(value: float, *shape: int) -> Array:
        return xp.full((B, *shape), value, dtype=xp.float64, device=problem.c.device)

    point = full(0.0, K, problem.rows.p), full(1.0, n), full(0.0, K, n), full(0.0, n)
    return Certified(*point, full(0.0), full(math.inf), full(0.0), full(math.inf))


def improved(best: Certified, positions: Array, latest: Certified) -> Certified:
    """``best``, overwritten at those ``positions`` where ``latest`` has no larger a gap."""
    better = latest.gap <= best.gap[positions]
    if len(positions) == len(best.gap) and better.all():
        return latest
    size = max(best.U.shape[1], latest.U.shape[1])
    best, latest = (each._replace(U=padded(each.U, size)) for each in (best, latest))
    for mine, theirs in zip(best, take(latest, better), strict=True):
        mine[positions[better]] = theirs
    return best


def _scored(problem: Problem, U: Array, scores: Array) -> _Scored:
    r = problem.margins.shortfall(scores[:, : problem.margins.n_scores])
    return _Scored(U, scores, r, column_inner(r, r))


def _lower_bound(
    problem: Problem,
    point: _Scored,
    m: Array,
    lam: Array,
    tol: float,
    hint: Spectrum | None,
    retry: bool,
) -> tuple[Array, Array, Array]:
    """``m`` made valid; the best ``γ`` among its shrunk copies; and the bound, or NaN."""
    U, scores, r, r2 = point
    xp = namespace(U)
    rows = problem.rows
    margins = problem.margins
    K = problem.margins.n_scores
    w = U[:, :K]
    u = scores[:, :K]
    m = margins.inward(xp.where(xp.isfinite(m), m, 0.0))
    # A blank row costs 1 whatever the classifier, and this m proves it.
    if not is_numpy(m) or problem.blank.any():  # a device would rather work than be waited for
        m = xp.where(problem.blank[:, None] > 0, r / r2[:, None], m)
    weight = lam[:, None] * problem.c
    t2 = column_inner(m, m)
    gamma = weight * t2
    spectrum = find_spectrum(rows, gamma, U.shape[1] - K) if hint is None else hint

    # With γ times keep and m times its root, the bound is a simple function of these.
    reward = lam * problem.sum(margins.demand(m) - column_inner(m, u))
    cost = lam * problem.sum(t2 * r2)
    pull = rows.combine(m * weight[:, None])
    push = rows.combine(r * gamma[:, None])

    def residual(keep: Array) -> Array:
        return xp.sqrt(keep)[:, None, None] * pull - keep[:, None, None] * push - w

    # Choose keep by the spectrum, with R taken as linear in it.
    most = 1 / spectrum.values[:, 0].clip(min=1.0)
    place = xp.linspace(0, 1, SHRINKS, dtype=w.dtype, device=w.device)[:, None]
    shrinks = MOST_SHRINK * (LEAST_SHRINK / MOST_SHRINK) ** place
    R = residual(most)
    D = (residual(0.99 * most) - R) / 0.01
    RR, RD, DD = (spectrum.energies(*pair)[:, None] for pair in ((R, R), (R, D), (D, D)))
    keeps = most[:, None] * (1 - shrinks[:, 0])
    forms = (RR + shrinks * (2 * RD + shrinks * DD)) / (
        1 - keeps[:, :, None] * spectrum.values[:, None]
    )
    estimates = 2 * xp.sqrt(keeps) * reward[:, None] - keeps * cost[:, None] - forms.sum(2)
    keep = rows.agree(keeps[indices(keeps), estimates.argmax(1)])

    form = inverse_form(rows, keep[:, None] * gamma, residual(keep), spectrum.vectors)
    for retreat in (FIRST_RETREAT * tol, *RETREATS) if retry else ():
        failed = rows.agree(xp.isnan(form))
        if not failed.any():
            break
        keep = xp.where(failed, keep * (1 - retreat), keep)
        again = inverse_form(rows, keep[:, None] * gamma, residual(keep), spectrum.vectors)
        form = xp.where(failed, again, form)
    bound = inner(w, w) + 2 * xp.sqrt(keep) * reward - keep * cost - form - lam * problem.budget
    return m, xp.where((bound > 0)[:, None], keep[:, None] * gamma, 0.0), bound


def _feasible(problem: Problem, point: _Scored) -> _Feasible:
    """Scale ``factor`` onto the budget. A broken point costs infinity."""
    xp = namespace(point.U)
    K = problem.margins.n_scores
    U = xp.asarray(point.U, copy=True)
    along = point.scores[:, K:]
    d = xp.sqrt(point.r2)
    s = column_inner(along, along)
    if problem.budgeted:
        scale = _budget_scale(problem, d, s)
        U[:, K:] *= xp.sqrt(scale)[:, None, None]
        s *= scale[:, None]
    z = row_loss(d, s)
    used = problem.sum(z)
    objective = inner(U, U)
    if problem.budgeted:
        objective = xp.where(used <= problem.budget * (1 + BUDGET_ROUNDING), objective, math.inf)
    else:
        objective += problem.parameter * used
    return _Feasible(U, z, xp.where(objective < math.inf, objective, math.inf))


def _budget_scale(problem: Problem, d: Array, s: Array) -> Array:
    """The multiple of ``V`` that spends the budget exactly, if there is one."""
    xp = namespace(d)
    budget = problem.budget
    scale = xp.ones_like(budget)
    for _ in range(RESCALING_STEPS):
        z = row_loss(d, s * scale[:, None])
        excess = problem.sum(z) - budget
        slope = problem.sum(z * (1 - z))
        off = (abs(excess) > 0.1 * BUDGET_ROUNDING * budget) & (slope > 0)
        if not problem.rows.any(off):
            break
        scale = xp.where(off, scale * (1 + excess / slope).clip(0.5, 4.0), scale)
    return scale
