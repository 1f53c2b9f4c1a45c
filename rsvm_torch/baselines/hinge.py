"""The hinge SVM, by an interior-point method that solves a whole grid of penalties at once.

``LinearSVC`` stops short of the optimum on unscaled data, and a general QP solver would take hours
over the paper's 450,000 problems.
"""

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.baselines.result import BaselineSolution, judged, signed_rows
from rsvm_torch.core.closed_forms import positive

MOST_STEPS = 100
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go


def hinge_svm(X: ArrayLike, y: ArrayLike, lam: ArrayLike, *, tol: float = 1e-6) -> BaselineSolution:
    """Minimise ``‖w‖² + lam Σ max(0, 1 - y_i x_i'w)``, so ``lam`` is twice ``LinearSVC``'s ``C``.

    An array of ``lam`` gives its axes to every field. The bound is the dual objective.
    """
    A, lam = signed_rows(X, y, lam)
    C = lam.reshape(-1, 1) / 2
    w = np.zeros((len(C), A.shape[1]))
    slack = np.ones((2, len(C), len(A))) * [[[1.0]], [[2.0]]]  # Aw + ξ - 1, and ξ
    dual = np.ones_like(slack) * C / 2  # α, and C - α
    for steps in range(MOST_STEPS + 1):
        objective = (w**2).sum(1) + 2 * (C * positive(1 - w @ A.T)).sum(1)
        bound = 2 * dual[0].sum(1) - ((dual[0] @ A) ** 2).sum(1)
        open_ = objective - bound > tol * objective
        if not open_.any() or steps == MOST_STEPS:
            break
        w[open_], slack[:, open_], dual[:, open_] = _step(
            A, w[open_], slack[:, open_], dual[:, open_]
        )
    objective, bound = objective.reshape(lam.shape)[()], bound.reshape(lam.shape)[()]
    return judged(w.reshape(*lam.shape, -1), objective, bound, tol, "max_iter")


def _step(
    A: np.ndarray, w: np.ndarray, slack: np.ndarray, dual: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Mehrotra's predictor and corrector, with the rows' variables eliminated."""
    D, residual = 1 / (slack / dual).sum(0), dual[0] @ A - w
    normal = np.array([(A.T * row) @ A for row in D]) + np.eye(A.shape[1])

    def direction(target: np.ndarray) -> tuple[np.ndarray, ...]:
        pull = target[0] / dual[0] - target[1] / dual[1]
        dw = np.linalg.solve(normal, (residual + (D * pull) @ A)[..., None])[..., 0]
        d_alpha = D * (pull - dw @ A.T)
        d_dual = np.stack([d_alpha, -d_alpha])
        d_slack = (target - slack * d_dual) / dual
        fastest = -np.minimum(d_slack / slack, d_dual / dual).min((0, 2))
        length = 1 / np.maximum(fastest / TO_BOUNDARY, 1)[:, None]
        return length * dw, length * d_slack, length * d_dual, d_slack * d_dual

    product = slack * dual
    _, d_slack, d_dual, second_order = direction(-product)
    now, predicted = product.mean((0, 2)), ((slack + d_slack) * (dual + d_dual)).mean((0, 2))
    dw, d_slack, d_dual, _ = direction((predicted**3 / now**2)[:, None] - product - second_order)
    return w + dw, slack + d_slack, dual + d_dual
