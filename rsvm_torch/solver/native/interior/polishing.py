"""The last digits: Newton's method on the boundary, where the central path ends.

Along the path ``w`` is only as exact as the root of the gap, and the HKM direction is no true
derivative. So once the optimum is near, each pair with a zero product is handled directly.

- A margin is *active* if its ``β`` outweighs its slack. The smaller of the two is held at zero, and
  one that turns negative changes sides: the primal-dual active-set method.
- ``V`` follows the modified barrier method, ``V ← ε² (S + εI)⁻¹ V (S + εI)⁻¹``. That keeps it where
  ``S`` is far below ``ε`` and wipes it out elsewhere, so no rank has to be guessed. Its
  linearisation is ``dV = -2 sym(V dS (S + εI)⁻¹)``, which is the true one as ``ε`` falls to zero.
"""

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.native.interior.conditions import Iterate, residuals, size
from rsvm_torch.solver.native.interior.sample_space import SampleSpace
from rsvm_torch.solver.native.interior.system import HELD, Pairs, System
from rsvm_torch.support.arrays import Array, diagonal, for_each, inner, namespace
from rsvm_torch.support.linear_algebra import (
    definite_inverse,
    is_definite,
    shifted,
)

# ε is this multiple of the error's root, which is about how far S may move. A smaller one is
# quicker, and fails more often. 1 / ε magnifies rounding, so it has a floor.
SHIFT, LEAST_SHIFT = 0.7, 1e-8
MOST_FALL = 1e-6  # of q and kept in a step, which must stay positive


def polish(data: SampleSpace, point: Iterate, error: Array, aim: Array) -> tuple[Iterate, Array]:
    """The next point and its relative error, which is above ``aim`` while ``S`` is indefinite."""
    xp = namespace(error)
    shift = (SHIFT * xp.sqrt(error)).clip(min=LEAST_SHIFT)
    S_inverse = definite_inverse(shifted(point.S, shift))
    V = for_each(shift * shift, point.V) * (S_inverse @ point.V @ S_inverse)
    point = _rounded(data, point)
    system = System(data, point, on_the_boundary(data, point, V, S_inverse))
    step = system.step(residuals(data, point).with_spread(data, V), 0 * point.slack, V)

    moved = Iterate._make(own + change for own, change in zip(point, step, strict=True))
    q = xp.maximum(moved.q, MOST_FALL * point.q)
    kept = xp.maximum(moved.kept, MOST_FALL * point.kept)
    point = _rounded(data, moved._replace(q=q, kept=kept))
    # Along a short axis of V, S can be negative by far more than the residuals show.
    return point, _error(data, point) + aim * ~is_definite(shifted(point.S, aim))


def on_the_boundary(data: SampleSpace, point: Iterate, V: Array, S_inverse: Array) -> Pairs:
    """The pairs, linearised where their products are zero."""
    return Pairs(HELD * _stiffness(data, point) * (point.slack > 0), 2 * V, S_inverse)


def _stiffness(data: SampleSpace, point: Iterate) -> Array:
    """``(B, 1, n)`` about how far a ``β`` of 1 moves its own margin."""
    return (point.q + data.weight * point.kept * diagonal(data.kernel))[:, None]


def _rounded(data: SampleSpace, point: Iterate) -> Iterate:
    """``point``, with only what the larger of each ``β`` and its slack has over the other."""
    stiffness = _stiffness(data, point)
    excess = stiffness * point.m * data.sign - point.slack
    beta = positive(excess) / stiffness
    return point._replace(m=data.balanced(beta * data.sign), slack=positive(-excess))


def _error(data: SampleSpace, point: Iterate) -> Array:
    """The sum of the conditions' relative residuals."""
    xp = namespace(point.m)
    missing = residuals(data, point).with_spread(data, point.V)
    product = point.V @ point.S
    of_V = xp.sqrt(inner(product, product)) + abs(data.weight * point.t2 * missing.spread).sum(1)
    margins = xp.amax(abs(missing.margins), (1, 2)) / (1 + xp.amax(point.slack, (1, 2)))
    length = xp.amax(abs(missing.length), 1) / xp.amax(abs(point.t2), 1)
    return of_V / size(data, point) + margins + length + xp.amax(abs(missing.loss), 1)
