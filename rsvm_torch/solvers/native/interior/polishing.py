"""The last digits: Newton's method on the boundary, where the central path ends.

Along the path ``w`` is only as exact as the root of the gap, and the HKM direction is no true
derivative. So once the optimum is near, each pair with a zero product is handled directly.

- A margin is *active* if its ``β`` outweighs its slack. The smaller of the two is held at zero, and
  one that turns negative changes sides: the primal-dual active-set method.
- ``V`` follows the modified barrier method, ``V ← ε² (S + εI)⁻¹ V (S + εI)⁻¹``. That keeps it where
  ``S`` is far below ``ε`` and wipes it out elsewhere, so no rank has to be guessed. Its
  linearisation is ``dV = -2 sym(V dS (S + εI)⁻¹)``, which is the true one as ``ε`` falls to zero.
"""

from rsvm_torch.core.closed_forms import positive
from rsvm_torch.solvers.native.interior.conditions import Iterate, residuals, size
from rsvm_torch.solvers.native.interior.sample_space import SampleSpace
from rsvm_torch.solvers.native.interior.system import System
from rsvm_torch.support.arrays import Array, diagonal, for_each, inner, namespace
from rsvm_torch.support.linear_algebra import definite_inverse, identity_like, is_definite

HELD = 1e12  # the ratio that holds an inactive margin's β at zero, beside an active one's effect
# ε is this multiple of the error's root, which is about how far S may move. A smaller one is
# quicker, and fails more often. 1 / ε magnifies rounding, so it has a floor.
SHIFT, LEAST_SHIFT = 0.5, 1e-8
MOST_FALL = 1e-6  # of q and kept in a step, which must stay positive


def polish(data: SampleSpace, point: Iterate, error: Array, aim: Array) -> tuple[Iterate, Array]:
    """The next point, and its relative error."""
    xp = namespace(error)
    shift = for_each((SHIFT * xp.sqrt(error)).clip(min=LEAST_SHIFT), point.S)
    S_inverse = shifted_inverse(point.S, shift)
    V = shift * shift * (S_inverse @ point.V @ S_inverse)
    point = _rounded(data, point)
    system = boundary_system(data, point, V, S_inverse)
    step = system.step(residuals(data, point).with_spread(data, V), 0 * point.slack, V)
    moved = Iterate._make(own + change for own, change in zip(point, step, strict=True))
    q = xp.maximum(moved.q, MOST_FALL * point.q)
    kept = xp.maximum(moved.kept, MOST_FALL * point.kept)
    point = _rounded(data, moved._replace(q=q, kept=kept))
    error = _error(data, point)
    # Along a short axis of V, S can be negative by far more than the error shows.
    is_feasible = is_definite(point.S + for_each(aim, point.S) * identity_like(point.S))
    return point, xp.where(is_feasible, error, error + aim)


def shifted_inverse(S: Array, shift: Array) -> Array:
    """``(S + εI)⁻¹``."""
    return definite_inverse(S + shift * identity_like(S))


def boundary_system(data: SampleSpace, point: Iterate, V: Array, S_inverse: Array) -> System:
    """The conditions, linearised at a ``point`` whose products are zero."""
    ratio = HELD * _stiffness(data, point) * (point.slack > 0)
    return System(data, point, ratio, 2 * V, S_inverse)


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
    xp, missing = namespace(point.m), residuals(data, point).with_spread(data, point.V)
    product = point.V @ point.S
    of_V = xp.sqrt(inner(product, product)) + (data.weight * abs(point.t2 * missing.spread)).sum(1)
    margins = xp.amax(abs(missing.margins), (1, 2)) / (1 + xp.amax(point.slack, (1, 2)))
    length = xp.amax(abs(missing.length), 1) / xp.amax(point.t2, 1)
    return of_V / abs(size(data, point)) + margins + length + xp.amax(abs(missing.loss), 1)
