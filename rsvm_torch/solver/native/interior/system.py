"""Newton's equations for the conditions, solved class by class.

Let ``P`` be the change in ``pull``, and ``δ = q + ratio``. Then ``dm = (P / W - m dkept) / kept``,
and the margins' equations for class ``k`` become

    (XX' + diag(δ_k / (W kept))) P_k = rhs_k + da_y - m_k dq + (δ_k m_k / kept) dkept.

Each class thus has one definite matrix of order ``n``. The classes are coupled only by three
*unknowns* for each row: ``da_y``, ``dq`` and ``dt2``, of which the last two give ``dkept``. Their
equations are ``Σ_k P_k = 0``, the length's and the spread's. ``V`` enters only the last, through
the entrywise product of ``X left X'`` and ``X right X'``. With one score there is no ``a_y``, and
no sum. So the cost of a step grows as ``Kn³``, where that of the whole system would be ``(Kn)³``.
"""

from typing import NamedTuple

from rsvm_torch.solver.native.interior.conditions import Equations, Iterate
from rsvm_torch.solver.native.interior.sample_space import SampleSpace, gram
from rsvm_torch.support.arrays import Array, column_inner, diagonal, namespace, zeros
from rsvm_torch.support.linear_algebra import (
    add_to_diagonal,
    definite_inverse,
    lu_solver,
    symmetric,
)

HELD = 1e12  # the ratio that holds an inactive margin's β at zero, beside an active one's effect
# These change the matrix and not the residuals, so they do not move the optimum.
LEAST_RIDGE = 1e-9  # of a row's squared length, for dependent rows that lie on their margins
LEAST_KEPT = 1e-9  # for a row that is given up, since dm is a difference divided by kept


class Pairs(NamedTuple):
    """How the pairs with a zero product are linearised.

    ``dslack + ratio dβ = slack_target``, and ``V + dV = V_target - sym(left dS right)``.
    """

    ratio: Array  # (B, K, n)
    left: Array  # (B, d, d)
    right: Array


class System:
    """The conditions, linearised at ``point``. One factorisation serves all steps from there."""

    def __init__(self, data: SampleSpace, point: Iterate, pairs: Pairs) -> None:
        xp = namespace(point.m)
        self.data = data
        self.point = point = point._replace(kept=point.kept.clip(min=LEAST_KEPT))
        self.ratio = pairs.ratio
        self.Z_left = data.Z @ pairs.left
        self.Z_right = data.Z @ pairs.right

        m = point.m
        kept = point.kept[:, None]
        weight = data.weight[:, None]
        softness = (point.q[:, None] + pairs.ratio) / kept
        ridges = LEAST_RIDGE * diagonal(data.kernel)
        self.inverses = class_inverses(data, softness / weight + ridges[:, None])

        # An *effect* is what an unknown adds to the classes' right sides. A *reading* is the
        # coefficient of P in an equation. dkept has both, and is then eliminated.
        self.kept_effect = softness * m
        self.kept_reading = 2 * column_inner(m, m) / point.kept
        effects = [-m - point.t2[:, None] * self.kept_effect, -point.q[:, None] * self.kept_effect]
        readings = [2 * m / (weight * kept)]
        if m.shape[1] > 1:
            effects.insert(0, xp.ones_like(m))
            readings.insert(0, effects[0] / weight)
        self.effects = xp.concat([each.mT[:, :, None] for each in effects], axis=2)  # (B, n, ·, K)
        self.readings = xp.stack(readings, axis=1)  # (B, ·, K, n)
        self.solve = lu_solver(self._coupling())

    def step(self, residuals: Equations, slack_target: Array, V_target: Array) -> Iterate:
        """Newton's step. The ``residuals`` have the spread of ``V_target``."""
        data, point = self.data, self.point
        rhs = residuals.margins + data.sign * slack_target
        P = by_class(self.inverses, rhs + self.kept_effect * residuals.loss[:, None])

        read = (self.readings * P[:, None]).sum(2)
        of_spread = residuals.spread - point.q * residuals.loss
        coupled = namespace(P).concat([-read, of_spread[:, None]], axis=1)
        coupled[:, -2] += residuals.length + self.kept_reading * residuals.loss
        unknowns = self.solve(coupled.reshape(len(P), -1)).reshape(coupled.shape)
        P += by_class(self.inverses, (self.effects * unknowns.mT[..., None]).sum(2).mT)

        q = unknowns[:, -2]
        t2 = unknowns[:, -1]
        kept = residuals.loss - point.q * t2 - point.t2 * q
        m = (P / data.weight[:, None] - point.m * kept[:, None]) / point.kept[:, None]
        m = data.balanced(m)
        slack = slack_target - self.ratio * data.sign * m
        gamma = data.weight * t2
        V = V_target - point.V + symmetric((self.Z_left.mT * gamma[:, None]) @ self.Z_right)
        return Iterate(m, slack, q, kept, t2, V, gram(data.Z, -gamma))

    def _coupling(self) -> Array:
        """The Schur complement, which has a block of order ``n`` for each equation and unknown.

        It is built as its transpose, which is the order in which LAPACK wants its entries.
        """
        data, point = self.data, self.point
        B, n, count, _ = self.effects.shape
        blocks = zeros(self.ratio, B, count, n, count, n)
        for equation in range(count - 1):
            read = self.inverses * self.readings[:, equation, :, None]
            blocks[:, :, :, equation] = (self.effects @ read.swapaxes(1, 2)).swapaxes(1, 2)
        spread_kernel = (self.Z_left @ data.Z.mT) * (self.Z_right @ data.Z.mT)
        blocks[:, -1, :, -1] = spread_kernel * -data.weight[:, :, None]

        # What a row's own dq and dt2 add to the equations of its length and its spread.
        own = diagonal(blocks.swapaxes(2, 3))[:, -2:, -2:]
        own[:, 0, 0] += self.kept_reading * point.t2
        own[:, 1, 0] += self.kept_reading * point.q - 1
        own[:, 0, 1] += point.kept - point.q * point.t2
        own[:, 1, 1] -= point.q * point.q
        return blocks.reshape(B, count * n, count * n).mT


def class_inverses(data: SampleSpace, diagonals: Array) -> Array:
    """``(B, K, n, n)``: for each class, the inverse of ``XX'`` with its own diagonal added."""
    B, K, n = diagonals.shape
    matrices = add_to_diagonal(namespace(diagonals).stack([data.kernel] * K, axis=1), diagonals)
    return definite_inverse(matrices.reshape(B * K, n, n)).reshape(B, K, n, n)


def by_class(inverses: Array, rhs: Array) -> Array:
    """Solve for each class's ``rhs``, or for one that all classes share."""
    return (inverses @ rhs[..., None])[..., 0]
