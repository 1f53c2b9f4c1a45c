"""Carry the head's running classifier over to a new batch, as a start for the solver.

The batch's constant column is longer than the rest of any row, so ``V = vv'`` with ``v`` close to
that column, and the spreads ``s_i = (x_i'v)²`` are far above the squared shortfalls ``d_i²``. The
objective then all but separates into ``v`` and ``w``, and every class has the same Hessian. With
``q = d² + s``, ``γ = lam c d² / q²`` and ``α = lam c s / q²``, a sweep takes about one Newton
step in each:

    (I + 3 X'γX) Δv = X'γX v - v        (I + X'αX) Δw' = X'α r' - w'

The sweeps prove nothing. They halve the solver's steps, and at a loose ``tol`` often leave it only
the certificate to compute.
"""

import math

import numpy as np
import torch
from torch import Tensor

from rsvm_torch.arrays import (
    Array,
    add_to_diagonal,
    column_inner,
    from_tensor,
    namespace,
    solve_definite,
)
from rsvm_torch.checks import as_float64
from rsvm_torch.margins import ManyClasses
from rsvm_torch.rows import DenseRows
from rsvm_torch.solvers.native.start import Guess
from rsvm_torch.solvers.native.threads import one_blas_thread

MOST_SWEEPS = 4  # from there the solver's own steps gain more for their cost


@one_blas_thread()  # idle BLAS threads would fight torch's for the cores
@np.errstate(all="ignore")  # rows that all meet their margins give 0/0, and the solver starts cold
def batch_guess(
    X: Tensor, y: Tensor, weight: Tensor, w0: Tensor, lam: float, kappa: float | None, tol: float
) -> Guess | None:
    """A point near the optimum, from the ``(K, p)`` weights ``w0``. ``X``'s last column is 1.

    A budget ``kappa`` replaces ``lam`` with the penalty that would about spend it.
    """
    table, c, w = (
        from_tensor(as_float64("features", value[None])) for value in (X, weight, w0.to(X))
    )
    labels = from_tensor(y[None].to(torch.device(table.device)))
    rows, margins = DenseRows(table), ManyClasses(labels, len(w0))
    r = margins.shortfall(rows.scores(w))
    squared = column_inner(r, r)
    # If all rows had one spread s, they would lose about total / s, at the price of s.
    total = float((c * squared).sum()) + tol
    if kappa:
        lam = total / (kappa * float(c.sum())) ** 2
    v, cost, last = 0 * w[:, :1], lam * c, math.inf
    v[..., -1] = (lam * total) ** 0.25

    def newton(curvature: Array, descent: Array) -> Array:
        return solve_definite(add_to_diagonal(rows.gram(curvature), 1.0), descent)

    for _ in range(MOST_SWEEPS):
        along = rows.scores(v)
        q = squared + along[:, 0] ** 2
        gamma = cost * squared / q**2
        v = v + newton(gamma * (3 - 4 * squared / q).clip(min=0), rows.combine(gamma * along) - v)
        spread = rows.scores(v)[:, 0] ** 2
        alpha = cost * spread / (squared + spread) ** 2
        descent = rows.combine(alpha * r) - w
        # The certificate loses about the residual's length, not its square, in v's direction.
        residual = math.sqrt(float((descent * descent).sum() / (v * v).sum()))
        if not tol < residual < last:
            break
        w = w + newton(alpha, descent)
        r = margins.shortfall(rows.scores(w))
        squared, last = column_inner(r, r), residual

    xp = namespace(w)
    U = xp.concat([w, v], axis=1)
    usable = xp.isfinite(U).all() and 0 < lam < math.inf
    return Guess(U, xp.full_like(c[:, 0], lam)) if usable else None
