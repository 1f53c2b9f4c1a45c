"""Keep as many columns in ``factor`` as the optimum needs, each at its best length.

For fixed directions ``f_a`` the function is convex in the weights of ``V = Σ β_a f_a f_a'``. With
``s_ia = (x_i'f_a)²``, its slope is ``‖f_a‖² - Σ γ_i s_ia`` and its curvature
``2 Σ γ_i s_ia s_ib / q_i``. So Newton's method on ``β ≥ 0`` decides which columns come and go, and
its steps need no pass over ``X``.
"""

from rsvm_torch.solver.native.smoothing import Multipliers, Point, budget_curvature, with_factor
from rsvm_torch.solver.problem import Problem
from rsvm_torch.solver.spectrum import SPARE, Spectrum, decompose
from rsvm_torch.support.arrays import TINY, Array, indices, namespace, row_inner
from rsvm_torch.support.linear_algebra import add_to_diagonal, solve_definite

NEW_SHARE = 0.5  # a new column must have this share of its squared length outside the old ones
NEGLIGIBLE = 1e-15  # a column with less than this share of the longest's squared length is rounding
SLACK = 1e-4  # a column whose eigenvalue is further below 1 may be on its way out
ROUNDS = 3
LARGE_CHANGE = 0.3  # after a round that changes tr V by less than this share, Newton's step follows
HALVINGS = 4
RIDGE = 1e-9


def is_in_doubt(point: Point, spectrum: Spectrum) -> Array:
    """Whether the rank may be wrong. At the optimum, each column has an eigenvalue of 1."""
    lengths = row_inner(point.factor, point.factor)
    return (spectrum.values > 1 - SLACK).sum(1) != (lengths > 0).sum(1)


def reweighted(
    problem: Problem, duals: Multipliers, point: Point, spectrum: Spectrum, least_gain: Array
) -> Point:
    """Make the columns orthogonal, offer new ones from ``spectrum``, and weigh them all again."""
    xp = namespace(point.U)
    rows = problem.rows
    factor = point.factor
    sizes, rotation = decompose(rows, factor @ factor.mT)
    beta = xp.astype(sizes > NEGLIGIBLE * sizes[:, :1], sizes.dtype)
    factor = rotation @ factor * beta[:, :, None]
    new = _candidates(problem, factor / xp.sqrt(abs(sizes) + TINY)[:, :, None], spectrum)
    if new is not None:
        factor = xp.concat([factor, new], axis=1)
        beta = xp.concat([beta, xp.zeros_like(new[:, :, 0])], axis=1)
    if not beta.shape[1]:
        return point
    along = rows.scores(factor)  # afresh, since a short column's rounding error may be magnified
    sizes = row_inner(factor, factor)
    spreads = along * along

    def at(weights: Array) -> Point:
        root = xp.sqrt(weights)[:, :, None]
        return with_factor(problem, duals, point, factor * root, along * root)

    for _ in range(ROUNDS):
        step = _weight_step(problem, duals, point, beta, sizes, spreads, least_gain)
        for _ in range(HALVINGS):
            trial = at(beta + step)
            worse = rows.agree(~(trial.value <= point.value + point.noise))
            if not worse.any():
                break
            step = xp.where(worse[:, None], step / 2, step)
        else:
            step = xp.where(worse[:, None], 0.0, step)
            trial = at(beta + step)
        beta = beta + step
        point = trial
        if not rows.any(row_inner(abs(step), sizes) > LARGE_CHANGE * row_inner(beta, sizes)):
            break

    used = (beta > 0).any(0)
    if used.all():
        return point
    return with_factor(problem, duals, point, point.factor[:, used], point.along[:, used])


def _candidates(problem: Problem, units: Array, spectrum: Spectrum) -> Array | None:
    """The best eigenvectors with an eigenvalue above 1 that the ``units`` do not yet span."""
    xp = namespace(units)
    rank = units.shape[1]
    values, vectors = (part[:, : 2 * rank + SPARE] for part in spectrum)
    overlap = vectors @ units.mT
    wanted = problem.rows.agree((values > 1) & (row_inner(overlap, overlap) < 1 - NEW_SHARE))
    if not wanted.any():
        return None
    count = min(int(wanted.sum(1).max()), max(1, rank // 2))
    best = xp.argsort(xp.where(wanted, -values, 0.0), axis=1)[:, :count]
    return (vectors * wanted[:, :, None])[indices(best)[:, None], best]


def _weight_step(
    problem: Problem,
    duals: Multipliers,
    point: Point,
    beta: Array,
    sizes: Array,
    spreads: Array,
    least_gain: Array,
) -> Array:
    """A Newton step that keeps ``β ≥ 0``: weights that would pass zero are held there."""
    xp = namespace(beta)
    rows = problem.rows
    lam = point.lam[:, None]
    weighted = spreads * (problem.c * point.t2)[:, None]
    saving = rows.total(weighted.sum(2))
    curvature = 2 * lam[:, None] * rows.total((weighted / point.q[:, None]) @ spreads.mT)
    if problem.budgeted:
        stiff = budget_curvature(duals, point)[:, None] * saving
        curvature += stiff[:, None] * saving[:, :, None]
    descent = lam * saving - sizes
    own = xp.einsum("bii->bi", curvature)
    held = (beta * own + descent <= 0) | (beta == 0) & (descent**2 <= least_gain[:, None] * own)
    for _ in range(beta.shape[1]):
        fixed = xp.where(held, -beta, 0.0)
        free = ~held
        matrix = add_to_diagonal(curvature * (free[:, None] & free[:, :, None]), RIDGE * own + held)
        step = solve_definite(matrix, (descent[:, None] - fixed[:, None] @ curvature))[:, 0]
        step = xp.where(held, fixed, step)
        passing = beta + step < 0
        if not passing.any():
            break
        held = held | passing
    return rows.agree(xp.where(xp.isfinite(step), xp.maximum(step, -beta), 0.0))
