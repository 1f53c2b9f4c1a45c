"""The optimality conditions in sample space, and Newton's step towards their central path.

Row ``i`` has multipliers ``β_i ≥ 0`` for its margins, whose normals are the rows of ``N_i``. With
``m_i = N_i'β_i``, ``s_i = x_i'V x_i`` and ``q_i = ‖r_i‖² + s_i``, the optimum satisfies

    w = Σ pull_i x_i'                        pull_i = lam c_i m_i - γ_i r_i
    r_i = q_i m_i                            γ_i = lam c_i ‖m_i‖²
    slack_i = N_i (w x_i + r_i) - 1 ≥ 0      β_i slack_i = 0
    S = I - Σ γ_i x_i x_i' ⪰ 0               V ⪰ 0,  VS = 0

None of these divides by ``q_i``, so the loss's kink does no harm. The central path has a small
number in place of each zero product. Once they are linearised, with ``VS`` treated as in the HKM
direction of semidefinite programming, every change follows from those of ``β_i`` and ``q_i``: the
row's *unknowns*. The rows are coupled only through ``XX'``, which carries ``w``, and through the
entrywise product ``XVX' ∘ XS⁻¹X'``, which carries ``V``.
"""

from typing import NamedTuple

from rsvm_torch.solvers.native.sample_space import SampleSpace
from rsvm_torch.support.arrays import Array, lu_solver, namespace, whitening, zeros


class Iterate(NamedTuple):
    """A point inside the cones, or a step from one."""

    beta: Array  # (B, n, J)
    slack: Array  # (B, n, J)
    r: Array  # (B, n, K)
    gamma: Array  # (B, n)
    V: Array  # (B, p, p)
    S: Array  # (B, p, p)

    def plus(self, step: "Iterate", length: Array) -> "Iterate":
        """Each problem goes its own ``length``."""
        return Iterate._make(
            own + length.reshape((-1,) + (1,) * (own.ndim - 1)) * change
            for own, change in zip(self, step, strict=True)
        )


class System:
    """The conditions, linearised at ``point``. One factorisation serves all steps from there."""

    def __init__(self, data: SampleSpace, point: Iterate) -> None:
        self.xp = xp = namespace(data.X)
        self.data = data
        self.point = point
        self.V_whitening = whitening(point.V)
        self.S_whitening = whitening(point.S)
        self.S_inverse = self.S_whitening.mT @ self.S_whitening
        self.XV = data.X @ point.V
        self.XS_inverse = data.X @ self.S_inverse
        self.spread_kernel = (self.XV @ data.X.mT) * (self.XS_inverse @ data.X.mT)

        self.m = data.combined(point.beta)
        self.s = xp.vecdot(self.XV, data.X)
        q = xp.vecdot(point.r, point.r) + self.s
        self.r_residual = q[:, :, None] * self.m - point.r

        # The derivatives of a row's quantities in its J + 1 unknowns, of which q is the last.
        B, n, _, K = data.normals.shape
        weight = data.weight[:, :, None]
        self.dm = xp.concat([data.normals, zeros(q, B, n, 1, K)], axis=2)
        self.dr = xp.concat([q[:, :, None, None] * data.normals, self.m[:, :, None]], axis=2)
        self.dgamma = 2 * weight * xp.vecdot(self.dm, self.m[:, :, None])
        self.dpull = weight[:, :, None] * self.dm - point.gamma[:, :, None, None] * self.dr
        self.dpull -= self.dgamma[:, :, :, None] * point.r[:, :, None]
        self.solve = lu_solver(self._matrix())

    def step(self, margin_products: Array, V_target: Array) -> Iterate:
        """Newton's step for ``β slack = margin_products`` and ``VS = V_target S``."""
        xp, data, point = self.xp, self.data, self.point
        # What the residuals alone would change, if the unknowns stayed as they are.
        gamma = data.weight * xp.vecdot(self.m, self.m)
        gamma_residual = gamma - point.gamma
        pull = data.weight[:, :, None] * self.m - gamma[:, :, None] * point.r
        pull -= point.gamma[:, :, None] * self.r_residual
        reached = data.kernel @ pull + point.r + self.r_residual
        slack = xp.vecdot(data.normals, reached[:, :, None]) - 1
        s = xp.vecdot(data.X @ V_target, data.X)
        s += xp.vecdot(self.spread_kernel, gamma_residual[:, None])
        q_change = s - self.s + 2 * xp.vecdot(point.r, self.r_residual)

        rhs = xp.concat([margin_products / point.beta - slack, -q_change[:, :, None]], axis=2)
        unknowns = self.solve(rhs.reshape(len(rhs), -1)).reshape(rhs.shape)
        beta_step = unknowns[:, :, :-1]
        gamma_step = gamma_residual + xp.vecdot(self.dgamma, unknowns)
        V_response = symmetric(self.XV.mT * gamma_step[:, None] @ self.XS_inverse)
        return Iterate(
            beta=beta_step,
            slack=(margin_products - point.slack * beta_step) / point.beta - point.slack,
            r=self.r_residual + (unknowns[:, :, None] @ self.dr)[:, :, 0],
            gamma=gamma_step,
            V=V_target - point.V + V_response,
            S=data.X.mT * -gamma_step[:, None] @ data.X,
        )

    def _matrix(self) -> Array:
        """A row's equations are those of its ``J`` slacks, and then the definition of ``q``."""
        xp, point = self.xp, self.point
        B, n, size, K = self.dm.shape
        matrix = self.dm.reshape(B, -1, K) @ self.dpull.reshape(B, -1, K).mT
        by_row = matrix.reshape(B, n, size, n * size)
        by_row *= xp.repeat(self.data.kernel, size, axis=2)[:, :, None]
        by_row[:, :, -1] = xp.repeat(self.spread_kernel, size, axis=2)
        by_row[:, :, -1] *= self.dgamma.reshape(B, 1, -1)

        own = xp.einsum("biaic->biac", matrix.reshape(B, n, size, n, size))
        own += self.dm @ self.dr.mT
        own[:, :, -1] += 2 * xp.vecdot(self.dr, point.r[:, :, None])
        diagonal = xp.einsum("biaa->bia", own)
        diagonal[:, :, :-1] += point.slack / point.beta
        diagonal[:, :, -1] -= 1
        return matrix


def symmetric(matrices: Array) -> Array:
    """The symmetric part of each matrix."""
    return (matrices + matrices.mT) / 2
