"""The hard margin, by the primal-dual active-set method.

Wide rows can usually be separated. If that costs little beside ``lam``, the optimum has ``V = 0``
and no loss. Only the margins' equations are then left, which are linear: a step takes a fraction of
the time of any other, and four or so are enough.
"""

from typing import NamedTuple

from rsvm_torch.solver.native.interior.conditions import Iterate
from rsvm_torch.solver.native.interior.sample_space import SampleSpace, gram
from rsvm_torch.solver.native.interior.system import HELD, LEAST_RIDGE, by_class, class_inverses
from rsvm_torch.support.arrays import Array, column_inner, diagonal, namespace, zeros
from rsvm_torch.support.linear_algebra import add_to_diagonal, solve_definite

# Dependent rows, such as centred ones, cannot all lie on their margins. So the matrices have a
# ridge: this share of each row's squared length, times the error.
DAMPING = 0.1


class Pull(NamedTuple):
    """``w = pull @ X``, and the slacks of its margins."""

    pull: Array  # (B, K, n)
    slack: Array


def start(data: SampleSpace) -> Pull:
    """The least-squares SVM, which aims every row at all its margins."""
    xp = namespace(data.Z)
    scores = data.sign * data.lead * (1 - data.idle)[:, None]
    scores -= data.own.sum(1)[:, None] * scores.mean(1)[:, None]  # many scores add up to zero
    ridges = DAMPING * diagonal(data.kernel) + data.idle
    matrices = add_to_diagonal(xp.asarray(data.kernel, copy=True), ridges)
    return _with_slack(data, solve_definite(matrices, scores))


def exchange(data: SampleSpace, point: Pull, error: Array) -> tuple[Pull, Array]:
    """Put the rows on their active margins, and let go of the others. It also gives the error."""
    xp = namespace(error)
    squares = (diagonal(data.kernel) + data.idle)[:, None]
    is_active = _is_active(data, point)
    pull, slack = _with_slack(data, data.balanced(point.pull * is_active))
    ridge = LEAST_RIDGE + DAMPING * error.clip(max=1.0)[:, None, None]
    inverses = class_inverses(data, squares * (ridge + HELD * (1 - data.own) * ~is_active))

    step = by_class(inverses, -data.sign * slack * is_active)
    if pull.shape[1] > 1:  # the own scores move so that each row's pull still adds up to zero
        step -= by_class(inverses, solve_definite(inverses.sum(1), step.sum(1)[:, None]))
    point = _with_slack(data, data.balanced((pull + step) * is_active))
    return point, xp.amax(abs(xp.minimum(squares * point.pull * data.sign, point.slack)), (1, 2))


def as_iterate(data: SampleSpace, point: Pull) -> Iterate:
    """The same point. It is the optimum if its error is zero and its ``S`` is semidefinite."""
    xp = namespace(data.Z)
    is_active = _is_active(data, point)
    m = data.balanced(point.pull * is_active) / data.weight[:, None]
    t2 = column_inner(m, m)
    S = add_to_diagonal(gram(data.Z, -data.weight * t2), 1.0)
    return Iterate(
        m, point.slack * ~is_active, data.idle, xp.ones_like(t2), t2, zeros(S, *S.shape), S
    )


def _with_slack(data: SampleSpace, pull: Array) -> Pull:
    margins = data.sign * data.margins(pull @ data.kernel)
    return Pull(pull, (margins - data.lead) * (1 - data.own))


def _is_active(data: SampleSpace, point: Pull) -> Array:
    """Whether a margin's multiplier outweighs its slack."""
    return diagonal(data.kernel)[:, None] * point.pull * data.sign > point.slack
