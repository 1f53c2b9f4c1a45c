"""Half the Hessian in ``U``, as an operator.

It is ``I ⊗ S + Σ H_i ⊗ x_i x_i' + bb'``. Here ``S = I - Σ γ_i x_i x_i'``, ``b`` comes from the
budget, and ``H_i ⪰ 0`` is the curvature of one row in its scores. Let ``β_i = lam c_i / q_i``,
``n_i = m_i / t_i`` with ``t_i = ‖m_i‖``, and ``v_i`` stack ``-r_i`` on the factor's scores. Then

    H_i = h_i h_i' + β_i (P_i - n_i n_i') + γ_i (I - P_i),    h_i = sqrt(β_i) (n_i + 2 t_i v_i),

where the last two terms act on the scores of ``w`` alone, and ``P_i`` projects on the normals of
the margins that row ``i`` misses. With two classes those terms vanish. With many, ``P_i`` keeps the
classes that the shortfall moves, and removes their mean.

Only ``S`` can be indefinite, and it is not at the optimum, so taking the absolute values of its
eigenvalues gives a descent direction and keeps Newton's rate.
"""

from typing import NamedTuple

from rsvm_torch.solver.closed_forms import positive
from rsvm_torch.solver.rows import Rows
from rsvm_torch.solver.spectrum import Spectrum
from rsvm_torch.support.arrays import TINY, Array, column_inner, inner, namespace, zeros

# Rotating the columns of factor changes nothing, so the Hessian is singular without a ridge. The
# solve in sample space divides by it, so it is near the square root of the rounding error.
LEAST_RIDGE = 1e-8


class RowCurvature(NamedTuple):
    """``H_i = h_i h_i' + diag(diagonal_i) - Σ_j removed_ji removed_ji'``."""

    h: Array  # (B, K + k, n)
    diagonal: Array  # (B, K, n), or (B, 0, n) with two classes
    removed: tuple[Array, ...]  # each (B, K, n)


class Hessian(NamedTuple):
    """The parts of half the Hessian."""

    rows: Rows
    curvature: RowCurvature
    gamma: Array  # (B, n)
    spectrum: Spectrum
    ridge: Array  # (B,)
    border: Array | None  # (B, K + k, p), b

    @property
    def sigma(self) -> Array:
        """``(B, r)`` the known eigenvalues of ``S``, made positive."""
        return abs(1 - self.spectrum.values) + self.ridge[:, None]


def row_curvature(r: Array, along: Array, m: Array, beta: Array, gamma: Array) -> RowCurvature:
    """``H_i`` from the shortfalls, the factor's scores and the dual point."""
    xp = namespace(m)
    (B, K, n) = m.shape
    t = xp.sqrt(column_inner(m, m))
    root = xp.sqrt(beta)
    normal = m * (root / (t + TINY) * (t > 0))[:, None]
    reach = (2 * t * root)[:, None]
    h = xp.concat([normal - reach * r, reach * along], axis=1)
    if K == 1:
        return RowCurvature(h, zeros(m, B, 0, n), ())
    moved = m != 0
    extra = xp.maximum(beta - gamma, 0 * beta)
    mean = moved * xp.sqrt(extra / moved.sum(1, dtype=xp.int32).clip(min=1))[:, None]
    return RowCurvature(h, moved * extra[:, None] + gamma[:, None], (normal, mean))


def row_product(hessian: Hessian, moved: Array) -> Array:
    """``(H_i - γ_i I) moved_i`` for each row: how its gradient answers a move of its scores."""
    h, diagonal, removed = hessian.curvature
    K = diagonal.shape[1]
    result = h * column_inner(h, moved)[:, None]
    result -= hessian.gamma[:, None] * moved
    if K:
        result[:, :K] += diagonal * moved[:, :K]
    for vector in removed:
        result[:, :K] -= vector * column_inner(vector, moved[:, :K])[:, None]
    return result


def hessian_product(hessian: Hessian, D: Array) -> Array:
    """Half the Hessian times ``D``."""
    rows = hessian.rows
    (values, vectors) = hessian.spectrum
    border = hessian.border
    product = rows.combine(row_product(hessian, rows.scores(D)))
    product += (1 + hessian.ridge[:, None, None]) * D
    product += (D @ vectors.mT * (2 * positive(values - 1))[:, None]) @ vectors
    if border is not None:
        product += inner(border, D)[:, None, None] * border
    return product
