"""The budget form of one problem by a search on ``lam``: slow, but as sure as the penalty form.

The loss falls as ``lam`` rises, perhaps by a jump. Since the problem is convex in ``(w, W)``, a
mixture of the solutions on the two sides of the budget meets it, and is optimal once they are
close.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from rsvm_torch.core.certificate import Certified, certify
from rsvm_torch.core.problem import Problem, Settings
from rsvm_torch.solvers.native.newton import Minimum, minimize
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.support.arrays import Array, inner, namespace

WIDEN = 10.0  # the factor on lam until the budget is bracketed
INNER_TOL = 0.1  # times tol
LEAST_SHARE = 1e-3
MOST_SOLVES = 60


class _Side(NamedTuple):
    found: Certified
    excess: float  # of the loss over the budget


def search_budget(
    problem: Problem, settings: Settings, so_far: Minimum, on_step: Callable[[], object] | None
) -> Minimum:
    """Improve on ``so_far`` with solves of the penalty form."""
    xp, (best, n_iter) = namespace(problem.c), so_far
    lam = best.lam if best.lam[0] > 0 else xp.ones_like(best.lam)
    guess: Guess | None = None
    sides: dict[bool, _Side] = {}
    share = 1.0  # of tr W in the penalty objective, to which a penalty solve's gap is relative
    for _ in range(MOST_SOLVES):
        steps_left = settings.max_iter - int(n_iter[0])
        if best.gap[0] <= settings.tol or steps_left <= 0:
            break
        aim = Settings(INNER_TOL * settings.tol * share, steps_left, settings.polish)
        penalised = problem._replace(budgeted=False, parameter=lam)
        found, steps = minimize(penalised, aim, guess, on_step)
        n_iter, was_warm = n_iter + steps, guess is not None
        guess = Guess(found.U, lam, found.m) if found.gap[0] <= aim.tol else None
        if was_warm and guess is None:  # a wrong point would spoil the bracket, so solve it cold
            continue
        if not found.gap[0] < math.inf:
            break
        trace = problem.rows.agree(inner(found.U, found.U))
        share = max(float((trace / found.objective)[0]), LEAST_SHARE)
        excess = float((problem.sum(found.z) - problem.budget)[0])
        sides[excess > 0] = _Side(found, excess)
        if len(sides) == 1:
            lam = lam * (WIDEN if excess > 0 else 1 / WIDEN)
            continue
        U = _mixture(sides[True], sides[False], problem.margins.n_scores)
        latest = certify(problem, U, found.m, lam, settings.tol)
        best = min(best, latest, key=lambda candidate: float(candidate.gap[0]))
        lam = xp.sqrt(sides[True].found.lam * sides[False].found.lam)
    return Minimum(best, n_iter)


def _mixture(over: _Side, under: _Side, K: int) -> Array:
    """``U`` for the average of the two ``(w, W)`` whose average loss is the budget."""
    share = under.excess / (under.excess - over.excess)
    A, B, xp = over.found.U, under.found.U, namespace(over.found.U)
    between = math.sqrt(share * (1 - share)) * (A[:, :K] - B[:, :K])
    parts = [math.sqrt(share) * A[:, K:], math.sqrt(1 - share) * B[:, K:], between]
    factor = xp.linalg.qr(xp.concat(parts, axis=1))[1]
    return xp.concat([share * A[:, :K] + (1 - share) * B[:, :K], factor], axis=1)
