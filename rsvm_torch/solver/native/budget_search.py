"""The budget form of one problem by a search on ``lam``: slow, but as sure as the penalty form.

The loss falls as ``lam`` rises, perhaps by a jump. Since the problem is convex in ``(w, W)``, a
mixture of the solutions on the two sides of the budget meets it, and is optimal once they are
close.
"""

import math
from typing import NamedTuple

from rsvm_torch.solver.certificate import Certified, certify
from rsvm_torch.solver.native.run import Run
from rsvm_torch.solver.problem import Guess
from rsvm_torch.support.arrays import Array, inner, namespace

WIDEN = 10.0  # the factor on lam until the budget is bracketed
INNER_TOL = 0.1  # times tol
LEAST_SHARE = 1e-3
MOST_SOLVES = 60


class _Side(NamedTuple):
    found: Certified
    excess: float  # of the loss over the budget


def search_budget(run: Run) -> None:
    """Solve the penalty form on each side of the budget, ever closer to it."""
    problem = run.problem
    tol = run.settings.tol
    xp = namespace(run.problem.c)
    lam = run.best.lam if run.best.lam[0] > 0 else xp.ones_like(run.best.lam)
    guess: Guess | None = None
    sides: dict[bool, _Side] = {}
    share = 1.0  # of tr W in the penalty objective, to which a penalty solve's gap is relative
    for _ in range(MOST_SOLVES if problem.budgeted else 0):
        if not run.left:
            break
        aim = INNER_TOL * tol * share
        was_warm = guess is not None
        found = run.newton(problem._replace(budgeted=False, parameter=lam), guess, aim, math.inf)
        guess = Guess(found.U, lam, found.m) if found.gap[0] <= aim else None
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
        run.offer(certify(problem, U, found.m, lam, tol))
        lam = xp.sqrt(sides[True].found.lam * sides[False].found.lam)


def _mixture(over: _Side, under: _Side, K: int) -> Array:
    """``U`` for the average of the two ``(w, W)`` whose average loss is the budget."""
    share = under.excess / (under.excess - over.excess)
    A = over.found.U
    B = under.found.U
    xp = namespace(over.found.U)
    between = math.sqrt(share * (1 - share)) * (A[:, :K] - B[:, :K])
    parts = [math.sqrt(share) * A[:, K:], math.sqrt(1 - share) * B[:, K:], between]
    factor = xp.linalg.qr(xp.concat(parts, axis=1))[1]
    return xp.concat([share * A[:, :K] + (1 - share) * B[:, :K], factor], axis=1)
