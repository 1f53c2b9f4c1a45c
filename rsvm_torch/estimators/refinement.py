"""A local step from the convex solution towards the 0-1 loss. The certificate does not cover it.

The relaxation gives each row the loss ``r² / (r² + s_i)``, with spreads ``s_i`` wide enough to keep
the whole problem convex. With ``s_i`` held fixed and narrowed, the loss is closer to a step, and
``w`` descends to the nearest minimum. A last descent gives all rows the same spread, because the
relaxation's own spreads favour the rows near the centre.
"""

import numpy as np

from rsvm_torch.estimators.features import Features
from rsvm_torch.loss import positive, row_loss
from rsvm_torch.solution import Solution

SPREAD = 4.0  # a row on the other class's margin then has a loss of one half
# A longer constant column all but frees the intercept, so that strong regularisation tends to the
# majority class, which is hard to beat on few noisy rows.
INTERCEPT_STRETCH = 10.0
LEAST_SPREAD = 1e-3  # keeps the loss smooth where V vanishes
FIRST_TOL, LAST_TOL = 1e-4, 1e-13  # on a step's relative gain; the first descent only finds a basin
MOST_STEPS = 100
ARMIJO, LEAST_STEP = 0.2, 1e-8


def refined(features: Features, signs: np.ndarray, c: np.ndarray, solution: Solution) -> np.ndarray:
    """A refined ``w`` for each problem of ``solution``, whose labels ``signs`` broadcast."""
    W, factor, lam = solution.w.numpy(), solution.factor.numpy(), solution.lam.numpy()
    rows, signs = features.rows, np.broadcast_to(signs, (*lam.shape, len(c)))
    stretch = np.ones(rows.shape[1])
    stretch[-1] = INTERCEPT_STRETCH if features.fit_intercept else 1.0
    stretched = rows * stretch
    wide = rows.shape[1] > len(rows)
    basis = np.linalg.qr(stretched.T)[0] if wide else np.eye(rows.shape[1])
    reduced, result = stretched @ basis, W.copy()
    for index in np.ndindex(lam.shape):
        if lam[index] < np.inf:
            s = ((rows @ factor[index]) ** 2).sum(1)
            s = s / max(np.average(s, weights=c) / SPREAD, 1) + LEAST_SPREAD
            A, weight = signs[index][:, None] * reduced, lam[index] * c
            w = _descend(A, weight, s, W[index] / stretch @ basis, FIRST_TOL)
            w = _descend(A, weight, np.full_like(s, SPREAD), w, LAST_TOL)
            result[index] = basis @ w * stretch
    return result


def _descend(
    A: np.ndarray, weight: np.ndarray, s: np.ndarray, w: np.ndarray, tol: float
) -> np.ndarray:
    """Minimise ``‖w‖² + Σ weight_i r_i² / (r_i² + s_i)``, with ``r = (1 - Aw)₊``, by Newton."""

    def objective(w: np.ndarray) -> float:
        return w @ w + weight @ row_loss(1 - A @ w, s)

    value, near = objective(w), False
    for _ in range(MOST_STEPS):
        r = positive(1 - A @ w)
        q = r * r + s
        pull = weight * s / q**2 * (r > 0)
        gradient = w - (pull * r) @ A
        step = _newton_step(A, pull * (s - 3 * r * r) / q, gradient, near)
        gain, length = -gradient @ step, 1.0
        if not gain > tol * value:
            return w + step
        while (trial := objective(w + length * step)) > value - ARMIJO * length * gain:
            length /= 2
            if length < LEAST_STEP:
                return w
        w, value, near = w + length * step, trial, gain < FIRST_TOL * value
    return w


def _newton_step(
    A: np.ndarray, curvature: np.ndarray, gradient: np.ndarray, near: bool
) -> np.ndarray:
    """Ignore negative curvature, which can leap to another basin, until the minimum is ``near``."""
    hessian = (A.T * (curvature if near else positive(curvature))) @ A + np.eye(len(gradient))
    try:
        step = -np.linalg.solve(hessian, gradient)
    except (
        np.linalg.LinAlgError
    ):  # duplicate columns so large that the identity is lost in rounding
        step = -np.linalg.lstsq(hessian, gradient)[0]
    return _newton_step(A, curvature, gradient, False) if near and gradient @ step >= 0 else step
