"""Where Newton's method begins."""

import math
from typing import NamedTuple

from rsvm_torch.solver.closed_forms import row_loss
from rsvm_torch.solver.native import smoothing
from rsvm_torch.solver.native.smoothing import KINK, Multipliers, Point, evaluate
from rsvm_torch.solver.problem import Guess, Problem
from rsvm_torch.solver.spectrum import SPARE, Spectrum, find_spectrum
from rsvm_torch.support.arrays import TINY, column_inner, inner, namespace, zeros

LEADING, MOST_FIRST_RANK = 0.25, 6  # V starts on the axes with this share of the top variance
LEAST_SPREAD = 0.01  # of a cold start's V, in the penalty form
COLD_FLOOR, WARM_FLOOR = 0.1, 0.01  # times r² + s, which is about the root of lam Σ c_i ‖x_i‖²


class Start(NamedTuple):
    """A point, its multipliers, and eigenpairs from which to find its spectrum."""

    duals: Multipliers
    point: Point
    spectrum: Spectrum


def cold_start(problem: Problem) -> Start:
    """``w = 0``, with ``V`` on the top principal axes and sized as if all rows were alike."""
    rows, c, K = problem.rows, problem.c, problem.margins.n_scores
    xp = namespace(c)
    (values, vectors) = find_spectrum(rows, c, MOST_FIRST_RANK - SPARE)
    top = abs(values[:, 0]) + TINY
    weight = problem.total_weight()
    if problem.budgeted:
        z = (problem.budget / weight).clip(min=1e-100)
        lam = 1 / (z * z) / top
        spread = 1 / z - 1
    else:
        lam = problem.parameter
        z = (1 / xp.sqrt(lam) / xp.sqrt(top)).clip(max=1.0)
        spread = (1 / z - 1).clip(min=LEAST_SPREAD)

    leading = values[:, :MOST_FIRST_RANK] >= LEADING * values[:, :1]
    rank = int(leading.sum(1).max())
    length = xp.sqrt(spread * weight / top / leading.sum(1))[:, None] * leading[:, :rank]
    U = xp.concat([zeros(c, len(c), K, rows.p), vectors[:, :rank] * length[:, :, None]], axis=1)
    scores = rows.scores(U)
    r = problem.margins.shortfall(scores[:, :K])
    duals = smoothing.first_multipliers(problem, r * (z * z)[:, None, None], COLD_FLOOR / z, lam)
    return Start(duals, evaluate(problem, duals, U, scores, r), Spectrum(0 * values, vectors))


def if_of_use(problem: Problem, guess: Guess) -> Guess | None:
    """A caller's ``guess``, unless it is no better than giving up every row."""
    K = problem.margins.n_scores
    lam = guess.lam if problem.budgeted else problem.parameter
    scores = problem.rows.scores(guess.U)
    r = problem.margins.shortfall(scores[:, :K])
    s = column_inner(scores[:, K:], scores[:, K:])
    z = row_loss(namespace(r).sqrt(column_inner(r, r)), s)
    saved = lam * problem.sum(1 - z) - inner(guess.U, guess.U)
    poor = ~((saved > 0) & (guess.lam > 0) & (guess.lam < math.inf))
    return None if problem.rows.any(poor) else guess


def warm_start(problem: Problem, guess: Guess) -> Start:
    """``guess``, anchored at its own dual point or else at the one that it implies.

    Where the classes overlap, ``V`` grows as the root of ``lam``, and ``m`` shrinks likewise.
    """
    xp = namespace(guess.U)
    K = problem.margins.n_scores
    lam = guess.lam if problem.budgeted else problem.parameter
    growth = xp.sqrt(lam / guess.lam)[:, None, None]
    U = xp.concat([guess.U[:, :K], guess.U[:, K:] * xp.sqrt(growth)], axis=1)
    scores = problem.rows.scores(U)
    r = problem.margins.shortfall(scores[:, :K])
    squares = problem.rows.agree(problem.rows.gram_diagonal(problem.c).sum(1))
    q = column_inner(r, r) + column_inner(scores[:, K:], scores[:, K:])
    floor = WARM_FLOOR * xp.sqrt(lam * squares).clip(min=1.0)
    floor = smoothing.needed(problem, floor, q)
    anchor = r / (q + floor[:, None])[:, None]
    if guess.m is not None:
        anchor = problem.margins.inward(guess.m / growth)
    elif guess.gamma is not None:  # on the kink only gamma knows the length of m
        inward = problem.margins.shortfall(scores[:, :K] * (1 - KINK))
        size = guess.gamma / (guess.lam[:, None] * problem.c * column_inner(inward, inward) + TINY)
        anchor = xp.where((q <= KINK)[:, None], inward * xp.sqrt(size)[:, None] / growth, anchor)
    duals = smoothing.first_multipliers(problem, anchor, floor, lam)
    nothing = Spectrum(zeros(U, len(U), 0), U[:, :0])
    return Start(duals, evaluate(problem, duals, U, scores, r), nothing)
