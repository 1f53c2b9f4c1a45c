"""A primal-dual interior-point method for small wide problems, with Mehrotra's corrector.

With more columns than rows, most rows end on or near their margins. Newton's method on the smoothed
function then spends dozens of steps on finding out which. This method takes about a dozen, whatever
the rank of ``V``. Its result is a start, to which Newton's method adds the last digits.
"""

import math

from rsvm_torch.core.problem import Guess, Problem, Settings
from rsvm_torch.core.spectrum import decompose, whole_spectrum
from rsvm_torch.solvers.native.interior_system import Iterate, System, symmetric
from rsvm_torch.solvers.native.sample_space import SampleSpace, in_sample_space
from rsvm_torch.support.arrays import (
    TINY,
    Array,
    add_to_diagonal,
    indices,
    inner,
    namespace,
    take,
    zeros,
)

# At this relative gap the active margins and the rank are clear. Far below it, rounding takes over.
GAP = 1e-8
MOST_STEPS = 30
FLOOR = 3e-5  # each of Newton's steps then shrinks the multipliers' error by about this factor
# The share of the way to a cone's boundary that a step goes. It grows with the room for the step.
LEAST_SHARE, MOST_SHARE = 0.9, 0.999


def follow_central_path(problem: Problem, settings: Settings) -> tuple[Guess, Array]:
    """A point near the optimum of each problem, and its steps."""
    data = in_sample_space(problem)
    point = _start(problem, data)
    positions = indices(problem.c)  # of the problems that are still running
    last = take(point, positions)
    n_iter = 0 * positions
    for _ in range(min(MOST_STEPS, settings.max_iter)):
        running = take(data, positions)
        point = _next_point(running, take(last, positions))
        gap = _gap(running, point)
        is_finite = gap < math.inf
        for kept, latest in zip(last, point, strict=True):
            kept[positions[is_finite]] = latest[is_finite]
        n_iter[positions] += 1
        settings.count_step()
        multipliers = namespace(gap).vecdot(running.weight, point.beta.sum(2))  # about ‖w‖²
        positions = positions[is_finite & (gap > GAP * multipliers)]
        if not len(positions):
            break
    return _on_the_boundary(problem, data, last), n_iter


def _start(problem: Problem, data: SampleSpace) -> Iterate:
    """Scores, spreads and slacks of about 1, with multipliers that leave ``S ⪰ I / 2``."""
    xp, rows = namespace(data.X), problem.rows
    top = whole_spectrum(rows, data.weight).values[:, 0]
    length = xp.minimum(1 / xp.sqrt(2 * top), 1 / _stiffness(data)).clip(max=0.5)  # of each m_i
    ones = xp.ones_like(data.normals[:, :, :, 0])
    scale = length[:, None] / xp.linalg.vector_norm(data.combined(ones), axis=2)
    beta = scale[:, :, None] * ones
    s = xp.vecdot(data.X, data.X) / data.mean_square[:, None]
    gamma = data.weight * (length * length)[:, None]
    V = add_to_diagonal(zeros(s, len(s), rows.p, rows.p), 1 / data.mean_square[:, None])
    S = add_to_diagonal(-rows.gram(gamma), 1.0)
    return Iterate(beta, ones, s[:, :, None] * data.combined(beta), gamma, V, S)


def _next_point(data: SampleSpace, point: Iterate) -> Iterate:
    """Predict a step to the optimum, and aim the real one at the central path by how far it got."""
    system = System(data, point)
    predictor = system.step(0 * point.beta, 0 * point.V)
    reach = _room_in_margins(point, predictor).clip(max=1.0)
    gap = _gap(data, point)
    centring = (_gap(data, point.plus(predictor, reach)) / gap) ** 2
    n_products = math.prod(point.beta.shape[1:]) + point.V.shape[1]
    mu = (centring * gap / n_products)[:, None, None]

    margin_products = mu / data.weight.mean(1)[:, None, None] - predictor.beta * predictor.slack
    V_target = mu * system.S_inverse - symmetric(predictor.V @ predictor.S @ system.S_inverse)
    step = system.step(margin_products, V_target)
    xp = namespace(gap)
    room = xp.minimum(_room_in_margins(point, step), _room_in_matrices(system, step))
    share = LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * xp.minimum(reach, room)
    return point.plus(step, (share * room).clip(max=1.0))


def _room_in_margins(point: Iterate, step: Iterate) -> Array:
    """The length of ``step`` at which a multiplier or a slack reaches zero."""
    xp = namespace(step.beta)
    fall = xp.maximum(-step.beta / point.beta, -step.slack / point.slack)
    return 1 / xp.amax(fall, (1, 2)).clip(min=TINY)


def _room_in_matrices(system: System, step: Iterate) -> Array:
    """The length of ``step`` at which ``V`` or ``S`` becomes singular."""
    xp = namespace(step.V)
    whitening = xp.stack([system.V_whitening, system.S_whitening], axis=1)
    fall = -whitening @ xp.stack([step.V, step.S], axis=1) @ whitening.mT
    values = xp.linalg.eigvalsh(xp.where(xp.isfinite(fall), fall, 0.0))
    return 1 / xp.amax(values, (1, 2)).clip(min=TINY)


def _gap(data: SampleSpace, point: Iterate) -> Array:
    """The sum of the products that are zero at the optimum."""
    return data.weight.mean(1) * inner(point.beta, point.slack) + inner(point.V, point.S)


def _stiffness(data: SampleSpace) -> Array:
    """About how far a multiplier of 1 moves its row's score."""
    return data.weight.mean(1) * data.mean_square


def _on_the_boundary(problem: Problem, data: SampleSpace, point: Iterate) -> Guess:
    """``point``, with zero in place of the smaller part of each product."""
    xp = namespace(data.X)
    pull = data.weight[:, :, None] * data.combined(point.beta) - point.gamma[:, :, None] * point.r
    is_active = _stiffness(data)[:, None, None] * point.beta > point.slack
    values, vectors = decompose(problem.rows, point.V)
    is_kept = data.mean_square[:, None] * values > xp.vecdot(vectors @ point.S, vectors)
    factor = xp.sqrt(values * is_kept)[:, :, None] * vectors
    U = xp.concat([pull.mT @ data.X, factor[:, is_kept.any(0)]], axis=1)
    m = data.combined(point.beta * is_active).mT
    return Guess(U, problem.parameter, m, floor=FLOOR * _stiffness(data))
