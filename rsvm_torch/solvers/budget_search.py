"""The budget form by a search on ``lam``: slow, but as sure as the penalty form.

The loss falls as ``lam`` rises, perhaps by a jump. Since the problem is convex in ``(w, W)``, a
mixture of the solutions on the two sides of the budget meets it, and is optimal once they are
close.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch

from rsvm_torch.arrays import inner, total
from rsvm_torch.certificate import Certified, certify
from rsvm_torch.problem import Problem, Settings

WIDEN = 10.0  # the factor on lam until the budget is bracketed
INNER_TOL = 0.1  # times tol
LEAST_SHARE = 1e-3
MOST_SOLVES = 60


class _Side(NamedTuple):
    found: Certified
    excess: float  # of the loss over the budget


def search_budget(
    problem: Problem,
    settings: Settings,
    best: Certified,
    minimize: Callable[[Problem, Settings], tuple[Certified, int]],
) -> tuple[Certified, int]:
    """Improve on ``best`` with penalty solves by ``minimize``; return the result and the steps."""
    lam, n_iter = best.lam if 0 < best.lam < math.inf else 1.0, 0
    sides: dict[bool, _Side] = {}
    share = 1.0  # of tr W in the penalty objective, to which a penalty solve's gap is relative
    for _ in range(MOST_SOLVES):
        if best.gap <= settings.tol or n_iter >= settings.max_iter:
            break
        aim = Settings(
            INNER_TOL * settings.tol * share, settings.max_iter - n_iter, settings.polish
        )
        found, steps = minimize(problem._replace(budgeted=False, lam=lam, budget=0.0), aim)
        if not found.gap < math.inf:
            break
        n_iter += steps
        share = max(inner(found.U, found.U) / found.objective, LEAST_SHARE)
        excess = total(problem.c, found.z, problem.group) - problem.budget
        sides[excess > 0] = _Side(found, excess)
        if len(sides) == 1:
            lam *= WIDEN if excess > 0 else 1 / WIDEN
            continue
        latest = certify(problem, _mixture(sides[True], sides[False]), found.t, lam, settings.tol)
        best = min(best, latest, key=lambda candidate: candidate.gap)
        lam = math.sqrt(sides[True].found.lam * sides[False].found.lam)
    return best, n_iter


def _mixture(over: _Side, under: _Side) -> torch.Tensor:
    """``U`` for the average of the two ``(w, W)`` whose average loss is the budget."""
    share = under.excess / (under.excess - over.excess)
    A, B = over.found.U, under.found.U
    between = math.sqrt(share * (1 - share)) * (A[:1] - B[:1])
    factor = torch.cat([math.sqrt(share) * A[1:], math.sqrt(1 - share) * B[1:], between])
    return torch.cat([share * A[:1] + (1 - share) * B[:1], torch.linalg.qr(factor, "r")[1]])
