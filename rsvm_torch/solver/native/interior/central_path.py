"""Mehrotra's predictor and corrector, with the HKM direction for ``VS``.

The loss is bounded, so no product ``β_ik slack_ik`` can exceed 1, and for a small ``lam`` the usual
central path, on which all products are equal, does not reach back to the start. So we follow the
*weighted* path, on which each product stays in proportion to its first value.
"""

from typing import NamedTuple

from rsvm_torch.solver.native.interior.conditions import (
    Iterate,
    quadratic_terms,
    residuals,
    size,
)
from rsvm_torch.solver.native.interior.sample_space import SampleSpace, gram
from rsvm_torch.solver.native.interior.system import Pairs, System
from rsvm_torch.support.arrays import (
    TINY,
    Array,
    column_inner,
    diagonal,
    for_each,
    inner,
    namespace,
)
from rsvm_torch.support.linear_algebra import (
    add_to_diagonal,
    definite_inverse,
    longest_definite,
    symmetric,
)

# A typical row's first spread is the optimal one if all rows were alike, within these limits. The
# least is well above a squared shortfall, so that z starts low.
LEAST_SPREAD, MOST_SPREAD = 3.0, 30.0
FIRST_GRAM = 0.5  # the most that the start's Σ γ_i x_i x_i' takes of the identity
# The share of the way to a cone's boundary that a step goes. It grows with the room for the step.
LEAST_SHARE, MOST_SHARE = 0.9, 0.999
# V and S are tried at so many lengths. Each is SHORTER ** (trial²) of the first, since most steps
# can go nearly all the way.
TRIALS, SHORTER = 10, 0.95


class Path(NamedTuple):
    """The problems, and their central path."""

    data: SampleSpace
    products: Array  # (B, K, n) each β slack, where VS = I


def start(data: SampleSpace) -> tuple[Array, Iterate]:
    """The path's ``products``, and a point with scores and slacks of about 1.

    A row that is long or heavy starts with a short ``m``.
    """
    xp = namespace(data.Z)
    counts = 1 - data.idle
    squares = diagonal(data.kernel)
    typical = _geometric_mean(squares + data.idle, counts)
    squares = squares + data.idle * typical
    reach = (squares / typical).clip(min=1.0)
    heaviness = (data.weight / _geometric_mean(data.weight, counts)).clip(min=1.0)
    share = 1 / (reach * heaviness)
    G = gram(data.Z, data.weight * share)
    power = G @ G
    top = inner(power, power)[:, None] ** 0.25  # at least the top eigenvalue of G

    scale = xp.sqrt(top).clip(LEAST_SPREAD, MOST_SPREAD) / typical
    s = scale * squares * counts + data.idle
    # m is no longer than a shortfall of 1 makes it, than gives a score of 1, or than S allows.
    of_shortfall = 1 / (1 + s) ** 2
    of_score = 1 / (data.weight * squares) ** 2
    t2 = xp.minimum(xp.minimum(of_shortfall, of_score), FIRST_GRAM * share / top)
    direction = data.balanced(data.sign)
    m = direction * xp.sqrt(t2 / column_inner(direction, direction))[:, None]
    q = s + t2 / of_shortfall

    slack = xp.sqrt(reach)[:, None] * (1 - data.own)
    V = add_to_diagonal(xp.zeros_like(G), scale)
    S = add_to_diagonal(gram(data.Z, -data.weight * t2), 1.0)
    products = m * data.sign * slack / scale[:, None]
    return products, Iterate(m, slack, q, s / q, t2, V, S)


def advance(path: Path, point: Iterate) -> tuple[Iterate, Array]:
    """The next point, and its relative error."""
    data = path.data
    xp = namespace(point.m)
    beta = point.m * data.sign + data.own  # with 1 at the own class, since it divides
    S_inverse = definite_inverse(xp.asarray(point.S, copy=True))
    system = System(data, point, Pairs(point.slack / beta, point.V, S_inverse))
    missing = residuals(data, point)

    predictor = system.step(missing, -point.slack, 0 * point.V)
    reach = _room(data, point, predictor).clip(max=1.0)
    mu = _mean_product(path, point)
    centring = (_mean_product(path, point.plus(predictor, reach)) / mu).clip(0.0, 1.0) ** 2
    mu = for_each(centring * mu, point.V)

    products = mu * path.products - predictor.m * data.sign * predictor.slack
    V_target = mu * S_inverse - symmetric(predictor.V @ predictor.S @ S_inverse)
    missing = missing.minus(quadratic_terms(data, predictor)).with_spread(data, V_target)
    step = system.step(missing, products / beta - point.slack, V_target)
    point = point.plus(step, _length(data, point, step, reach))
    return point, _error(data, point)


def _geometric_mean(values: Array, counts: Array) -> Array:
    xp = namespace(values)
    return xp.exp((xp.log(values) * counts).sum(1) / counts.sum(1))[:, None]


def _mean_product(path: Path, point: Iterate) -> Array:
    """The place on the path that ``point`` is near."""
    own, sign = path.data.own, path.data.sign
    total = inner(point.m * sign, point.slack / (path.products + own)) + inner(point.V, point.S)
    return total / ((1 - own).sum((1, 2)) + point.V.shape[1])


def _room(data: SampleSpace, point: Iterate, step: Iterate) -> Array:
    """The length of ``step`` at which one of the positive numbers reaches zero."""
    xp = namespace(point.m)
    beta = point.m * data.sign + data.own
    of_margins = xp.minimum(step.m * data.sign / beta, step.slack / (point.slack + data.own))
    of_rows = xp.minimum(step.q / point.q, step.kept / point.kept)
    fall = -xp.amin(xp.minimum(of_margins, of_rows[:, None]), (1, 2))
    return 1 / fall.clip(min=TINY)


def _length(data: SampleSpace, point: Iterate, step: Iterate, reach: Array) -> Array:
    """Most of the way to the boundary. The predictor had the room ``reach``."""
    xp = namespace(reach)
    room = _room(data, point, step).clip(max=1 / MOST_SHARE)
    trial = xp.arange(TRIALS, dtype=room.dtype, device=room.device)
    lengths = room[:, None] * SHORTER ** (trial * trial)
    matrices = xp.stack([point.V, point.S], axis=1)
    room = longest_definite(matrices, xp.stack([step.V, step.S], axis=1), lengths)
    return room * (LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * xp.minimum(reach, room))


def _error(data: SampleSpace, point: Iterate) -> Array:
    """The duality gap, with what the margins' residuals are worth."""
    margins = point.m * data.sign * point.slack + abs(point.m * residuals(data, point).margins)
    return ((data.weight * margins.sum(1)).sum(1) + inner(point.V, point.S)) / size(data, point)
