"""The Hessian in ``U``, and its two direct solves. Portable: see ``arrays.py``.

Half the Hessian is ``I ⊗ S + J'J + bb'``. Here ``S = I - Σ γ_i x_i x_i'``; each row with
``t_i > 0`` gives ``J`` the row ``h_i ⊗ x_i``, where
``h_i = sqrt(lam c_i / q_i) (2 t_i v_i + y_i e_0)``; and ``b`` comes from the budget. Only ``S`` can
be indefinite, and it is not at the optimum, so taking the absolute values of its eigenvalues gives
a descent direction and keeps Newton's rate.
"""

from typing import NamedTuple

from rsvm_torch.arrays import (
    Array,
    Group,
    across,
    column_inner,
    combine,
    entrywise_grams,
    gram,
    inner,
    kronecker_gram,
    plus_identity,
    project,
    solve_definite,
    take_columns,
    take_rows,
    times,
    with_row,
)
from rsvm_torch.problem import Problem
from rsvm_torch.solvers.smoothing import levers

# Rotating the columns of factor changes nothing, so the Hessian is singular without a ridge. The
# solve in sample space divides by it, so it is near the square root of the rounding error.
LEAST_RIDGE = 1e-8


class Hessian(NamedTuple):
    """The parts of half the Hessian."""

    X: Array  # (n, p)
    H: Array  # (1 + k, n), with columns h_i
    g: Array  # (p,) the eigenvalues of Σ γ_i x_i x_i'
    basis: Array  # (p, p) its eigenvectors, as rows
    sigma: Array  # (p,) the eigenvalues of S, made positive
    border: Array  # (1 + k, p), b
    group: Group


def hessian_at(
    problem: Problem,
    v: Array,
    t: Array,
    weight: Array,
    spectrum: tuple[Array, Array],
    ridge: float,
    border: Array,
) -> Hessian:
    """Collect the parts; ``weight`` is ``lam c / q``."""
    g, basis = spectrum
    H = times(levers(problem.y, v, 2.0 * t), weight**0.5 * (t > 0))
    sigma = ((1.0 - g) ** 2) ** 0.5 + max(ridge, LEAST_RIDGE)
    return Hessian(problem.X, H, g, basis, sigma, border, problem.group)


def hessian_product(hessian: Hessian, D: Array) -> Array:
    """Half the Hessian times ``D``."""
    X, H, basis, border = hessian.X, hessian.H, hessian.basis, hessian.border
    product = across(combine(times(H, column_inner(H, project(D, X))), X), hessian.group)
    curved = combine(times(project(D, basis), hessian.sigma), basis)
    return product + curved + inner(border, D) * border


def feature_space_cost(n_active: int, m: int, p: int) -> float:
    """The flops of ``solve_in_feature_space``, for ``U`` of shape ``(m, p)``."""
    order = float(m * p)
    return order * order * (n_active + order / 3.0)


def sample_space_cost(n_active: int, p: int) -> float:
    """The flops of ``solve_in_sample_space``, with an allowance for its entrywise work."""
    order = float(n_active)
    return order * (2.0 * p * p + order * (p + 50.0 + order / 3.0))


def solve_in_feature_space(hessian: Hessian, active: Array, rhs: Array) -> Array:
    """Factor the Hessian itself, which has order ``(1 + k) p``."""
    S = gram(hessian.basis, hessian.sigma, None)
    matrix = kronecker_gram(hessian.H, hessian.X, active, S, hessian.group)
    both = solve_definite(matrix, with_row(rhs.reshape(1, -1), hessian.border.reshape(-1)))
    return _with_border(hessian, both[0].reshape(rhs.shape), both[1].reshape(rhs.shape))


def solve_in_sample_space(hessian: Hessian, active: Array, rhs: Array) -> Array:
    """Factor ``I + J (I ⊗ S)⁻¹ J'``, which has a row for each active row (Woodbury's identity)."""
    basis, root = hessian.basis, hessian.sigma**-0.5
    Z = times(project(take_rows(hessian.X, active), basis), root)
    H = take_columns(hessian.H, active)
    matrix = entrywise_grams(Z, H)
    first, second = times(project(rhs, basis), root), times(project(hessian.border, basis), root)
    pushed = column_inner(H, project(first, Z)).reshape(1, -1)
    both = solve_definite(
        plus_identity(matrix), with_row(pushed, column_inner(H, project(second, Z)))
    )
    first = combine(times(first - combine(times(H, both[0]), Z), root), basis)
    second = combine(times(second - combine(times(H, both[1]), Z), root), basis)
    return _with_border(hessian, first, second)


def _with_border(hessian: Hessian, solved: Array, solved_border: Array) -> Array:
    """Account for ``bb'`` by the Sherman-Morrison formula."""
    share = inner(hessian.border, solved) / (1.0 + inner(hessian.border, solved_border))
    return solved - share * solved_border
