"""What the labels ask of the scores: the one place where two classes differ from many.

Row ``i`` meets its margins if its ``K`` scores ``u_i = w x_i`` lie in a shifted cone ``C_i``. With
two classes ``K = 1`` and ``C_i = {u : y_i u ≥ 1}``. With many, ``C_i`` holds the scores in which
the row's own class leads every other by √2. Scores have shape ``(B, K, n)``.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from torch.utils._pytree import register_pytree_node

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.support.arrays import Array, beside, indices, is_numpy, namespace, zeros

LEAD = math.sqrt(2)  # with this lead, two classes give the paper's problem
ROUNDING = 9  # units in the last place of a sum, for each of its terms


class Margins(ABC):
    """The cones of the ``(B, n)`` labels ``y``."""

    y: Array
    n_scores: int
    lead: float  # that a margin asks of a score

    @abstractmethod
    def __getitem__(self, which: Array | tuple[slice, slice]) -> "Margins":
        """The margins of ``y[which]``."""

    @abstractmethod
    def shortfall(self, u: Array) -> Array:
        """The shortest move that takes each ``u_i`` into ``C_i``."""

    @abstractmethod
    def inward(self, m: Array) -> Array:
        """Each ``m_i`` made a non-negative combination of the normals, if it is not one."""

    @abstractmethod
    def demand(self, m: Array) -> Array:
        """``(B, n)`` the least ``m_i'a`` over ``a`` in ``C_i``, for an inward ``m``."""

    @abstractmethod
    def normals(self) -> Array:
        """``(B, n, J, K)``, with ``C_i = {u : normals[:, i] @ u ≥ 1}``."""

    @abstractmethod
    def own_and_sign(self) -> tuple[Array, Array]:
        """Two ``(B, K, n)``: a row asks ``sign_k (u_k - own'u) ≥ lead`` where ``own_k = 0``."""


class TwoClasses(Margins):
    """Labels in {-1, +1}."""

    n_scores = 1
    lead = 1.0

    def __init__(self, y: Array) -> None:
        self.y = y
        self._signs = y[:, None]

    def __getitem__(self, which: Array | tuple[slice, slice]) -> "TwoClasses":
        return TwoClasses(self.y[which])

    def shortfall(self, u: Array) -> Array:
        return self.inward(self._signs - u)

    def inward(self, m: Array) -> Array:
        return m * (self._signs * m > 0)

    def demand(self, m: Array) -> Array:
        return self.y * m[:, 0]

    def normals(self) -> Array:
        return self.y[:, :, None, None]

    def own_and_sign(self) -> tuple[Array, Array]:
        return namespace(self.y).zeros_like(self._signs), self._signs


class ManyClasses(Margins):
    """Labels that are integer class indices."""

    lead = LEAD

    def __init__(self, y: Array, n_classes: int) -> None:
        self.y = y
        self.n_scores = n_classes
        self._own = (indices(y)[:, None], y, indices(y[0]))

    def __getitem__(self, which: Array | tuple[slice, slice]) -> "ManyClasses":
        return ManyClasses(self.y[which], self.n_scores)

    def shortfall(self, u: Array) -> Array:
        """The own score rises by ``τ``, and each rival that is still too close falls.

        With ``v_j = √2 + u_j - u_y``, the rivals fall by ``(v_j - τ)₊``, which must add up to
        ``τ``.
        """
        xp = namespace(u)
        v = u - (u[self._own] - LEAD)[:, None]
        v[self._own] = zeros(u, 1)  # a plain number would be copied to a device, with a wait
        tau = _rise_by_newton(v) if is_numpy(u) else _rise_by_sorting(v)
        move = xp.subtract(tau[:, None], v, out=v)
        move[self._own] = tau
        return move

    def inward(self, m: Array) -> Array:
        result = -positive(-m)
        result[self._own] = zeros(m, 1)
        result[self._own] = -result.sum(1)
        return result

    def demand(self, m: Array) -> Array:
        return LEAD * m[self._own]

    def normals(self) -> Array:
        unit = beside(self.y, np.eye(self.n_scores))
        own = self.y[:, :, None]
        rivals = (own + indices(unit)[1:]) % self.n_scores
        return (unit[own] - unit[rivals]) / LEAD

    def own_and_sign(self) -> tuple[Array, Array]:
        xp = namespace(self.y)
        classes = xp.arange(self.n_scores, device=self.y.device)
        own = xp.astype(self.y[:, None] == classes[:, None], xp.float64)
        return own, own - 1


register_pytree_node(TwoClasses, lambda own: ([own.y], None), lambda y, _: TwoClasses(*y))
register_pytree_node(
    ManyClasses, lambda own: ([own.y, own.n_scores], None), lambda given, _: ManyClasses(*given)
)


def _rise_by_newton(v: Array) -> Array:
    """``τ``, to which Newton's method climbs in a few steps. It raises ``v`` to that in place."""
    K = v.shape[1]
    tau = np.maximum(v.max(1) / 2, v.sum(1) / K)  # as if one rival fell, or all
    for _ in range(K):
        np.maximum(v, tau[:, None], out=v)
        excess = v.sum(1) - (K + 1) * tau
        short = excess > ROUNDING * np.finfo(v.dtype).eps * K * tau
        if not short.any():
            break
        tau = tau + excess * short / ((v > tau[:, None]).sum(1, dtype=np.int32) + 1)
    return tau


def _rise_by_sorting(v: Array) -> Array:
    """The same with no wait: ``τ`` is the most that any number of the closest rivals asks for."""
    xp = namespace(v)
    totals = xp.sort(v, axis=1, descending=True, stable=False).cumsum(1)
    tau = xp.amax(totals / (indices(v[0])[:, None] + 2), 1)
    xp.maximum(v, tau[:, None], out=v)
    return tau
