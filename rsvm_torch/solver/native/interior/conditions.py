"""The optimality conditions, in a form that never divides, so that the loss's kink does no harm.

Row ``i`` has the weight ``W_i = lam c_i``, the dual point ``m_i`` and the spread
``s_i = x_i'V x_i``. Its shortfall is ``r_i = q_i m_i``, and ``kept_i = 1 - z_i``. At the optimum

    w = Σ W_i kept_i m_i x_i'                    S = I - Σ W_i t2_i x_i x_i'

    margins:   a_ik - a_iy = sign_ik (lead + slack_ik),  with a_i = w x_i + q_i m_i
    length:    ‖m_i‖² = t2_i
    loss:      kept_i + q_i t2_i = 1
    spread:    kept_i q_i = s_i

    β_ik slack_ik = 0,  with β_ik = sign_ik m_ik ≥ 0 and slack_ik ≥ 0
    VS = 0,  with V ⪰ 0 and S ⪰ 0

Here ``k`` runs over the rivals of the row's own class ``y``. With two classes there is one score,
and ``a_iy = 0``. The first line holds at every iterate. The four named equations are quadratic, and
hold only in the limit. The *central path* has small numbers in place of the last two zeros.
"""

from typing import NamedTuple

from rsvm_torch.solver.native.interior.sample_space import SampleSpace, spread
from rsvm_torch.support.arrays import Array, column_inner, for_each


class Iterate(NamedTuple):
    """A point, or a step from one."""

    m: Array  # (B, K, n)
    slack: Array  # (B, K, n), 0 at the own class
    q: Array  # (B, n)
    kept: Array
    t2: Array
    V: Array  # (B, d, d)
    S: Array

    def plus(self, step: "Iterate", length: Array) -> "Iterate":
        """Each problem goes its own ``length``."""
        pairs = zip(self, step, strict=True)
        return Iterate._make(own + for_each(length, own) * change for own, change in pairs)


class Equations(NamedTuple):
    """A value for each of the four named equations."""

    margins: Array  # (B, K, n)
    length: Array  # (B, n)
    loss: Array
    spread: Array

    def minus(self, other: "Equations") -> "Equations":
        return Equations._make(mine - theirs for mine, theirs in zip(self, other, strict=True))

    def with_spread(self, data: SampleSpace, V: Array) -> "Equations":
        """These residuals, with the ``s`` of ``V`` on the right side."""
        return self._replace(spread=self.spread + spread(data.Z, V))


def pull(data: SampleSpace, point: Iterate) -> Array:
    """``(B, K, n)``, with ``w = pull @ X``."""
    return point.m * (data.weight * point.kept)[:, None]


def quadratic_terms(data: SampleSpace, point: Iterate) -> Equations:
    """Those on the left sides. At a step, they are what Newton's method leaves out."""
    reached = pull(data, point) @ data.kernel + point.q[:, None] * point.m
    return Equations(
        margins=data.margins(reached),
        length=column_inner(point.m, point.m),
        loss=point.q * point.t2,
        spread=point.kept * point.q,
    )


def residuals(data: SampleSpace, point: Iterate) -> Equations:
    """The right sides less the left, if ``V`` were zero."""
    linear = Equations(data.sign * (data.lead + point.slack), point.t2, 1 - point.kept, data.idle)
    return linear.minus(quadratic_terms(data, point))


def size(data: SampleSpace, point: Iterate) -> Array:
    """``(B,)`` about the objective, to which errors are relative."""
    return (data.weight * column_inner(point.m, data.sign)).sum(1)
