"""A local descent on ``Σ_j ridge_j ‖w_j‖² + lam Σ_i loss_i``. The certificate does not cover it.

The method is L-BFGS, so a step costs two products with ``X``. Its first guess at the Hessian is one
``p x p`` matrix that all classes share, or the diagonal of that matrix where it would be too dear.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from rsvm_torch.solver.row_losses import RowLoss, Slopes
from rsvm_torch.solver.rows import DenseRows, SparseRows
from rsvm_torch.support.arrays import Array
from rsvm_torch.support.linear_algebra import add_to_diagonal
from rsvm_torch.support.threads import one_blas_thread, threads_for

MEMORY = 8  # steps that L-BFGS remembers
REFRESH = 12  # steps between two preconditioners
MOST_PRODUCTS = 24  # a full preconditioner may cost as much as the products of those steps
FREE_COST = 1e6  # or as much as the interpreter spends on one step
MOST_STEPS = 1000
ARMIJO, SHRINK, MOST_TRIALS = 0.1, 0.3, 12
ROUNDING = 100  # units in the last place, within which two objectives cannot be told apart
JITTER = 1e-12  # times its diagonal keeps the matrix definite when huge columns repeat

Preconditioner = Callable[[Array], Array]


class DescentPoint(NamedTuple):
    """The objective at ``w``, and what its derivatives need."""

    w: Array  # (1, K, p)
    scores: Array  # (1, K, n)
    value: float
    slopes: Slopes


class Secant(NamedTuple):
    """One step, and what it did to the gradient."""

    step: Array
    change: Array
    curvature: float  # their inner product


class Descent:
    """Descends from any ``(K, p)`` weights, in the precision of ``X``.

    Args:
        X: ``(n, p)`` rows.
        last_ridge: the ridge on the last column, which may be the intercept's. The others have 1.
        gain: a descent ends when a step gains less than this share of the objective.
        most_steps: or after so many steps.
    """

    def __init__(
        self, X: Array | csr_array, last_ridge: float, gain: float, most_steps: int = MOST_STEPS
    ) -> None:
        self.rows = DenseRows(X[None]) if isinstance(X, np.ndarray) else SparseRows(X)
        self.ridge = np.ones(X.shape[1], X.dtype)
        self.ridge[-1] = last_ridge
        self.gain = gain
        self.most_steps = most_steps

    def minimum(self, loss: RowLoss, lam: float, w: Array) -> Array:
        """The minimum nearest to ``w``. A hard margin, whose ``lam`` is infinite, stays put."""
        if lam == np.inf:
            return w
        with threads_for(self.rows.product_cost(len(w))):
            return self._descend(loss, float(lam), w.astype(self.ridge.dtype)[None])[0]

    def _descend(self, loss: RowLoss, lam: float, w: Array) -> Array:
        def at(w: Array, scores: Array) -> DescentPoint:
            total, slopes = loss(scores)
            return DescentPoint(w, scores, float(np.vdot(w, self.ridge * w)) + lam * total, slopes)

        def half_gradient(point: DescentPoint) -> Array:
            return self.ridge * point.w + lam * self.rows.combine(point.slopes.first())

        point = at(w, self.rows.scores(w))
        secants = deque[Secant](maxlen=MEMORY)
        gradient = half_gradient(point)
        for count in range(self.most_steps):
            if count % REFRESH == 0:
                precondition = self._preconditioner(lam * point.slopes.second(), w.shape[1])
            direction = -_inverse_hessian_times(gradient, secants, precondition)
            gain = -float(np.vdot(gradient, direction))
            if not gain > self.gain * point.value:
                break
            if not (trial := self._search(at, point, direction, gain)):
                break
            new_gradient = half_gradient(trial)
            step = trial.w - point.w
            change = new_gradient - gradient
            if (curvature := float(np.vdot(step, change))) > 0:
                secants.append(Secant(step, change, curvature))
            point, gradient = trial, new_gradient
        return point.w

    def _search(
        self,
        at: Callable[[Array, Array], DescentPoint],
        point: DescentPoint,
        direction: Array,
        gain: float,
    ) -> DescentPoint | None:
        """Shorten the step until it gains enough, which near the end is hidden by rounding."""
        moved = self.rows.scores(direction)
        length = 1.0
        ceiling = point.value * (1 + ROUNDING * float(np.finfo(direction.dtype).eps))
        for _ in range(MOST_TRIALS):
            trial = at(point.w + length * direction, point.scores + length * moved)
            if trial.value <= ceiling - 2 * ARMIJO * length * gain:
                return trial
            length *= SHRINK
        return None

    def _preconditioner(self, curvature: Array, K: int) -> Preconditioner:
        """Invert ``ridge + Σ curvature_i x_i x_i'``."""
        rows = self.rows
        dear = rows.gram_cost + rows.p**3 > max(MOST_PRODUCTS * rows.product_cost(K), FREE_COST)
        if dear or rows.p > rows.most_order:
            diagonal = self.ridge + rows.gram_diagonal(curvature)
            return lambda gradient: gradient / diagonal
        gram = rows.gram(curvature)
        jitter = max(JITTER, ROUNDING * float(np.finfo(gram.dtype).eps)) * gram[0].diagonal()
        matrix = add_to_diagonal(gram, self.ridge + jitter)[0]
        with one_blas_thread():  # SciPy's threads would spin on, and slow down NumPy's products
            root = scipy.linalg.cholesky(matrix, check_finite=False)
            inverse_root = scipy.linalg.get_lapack_funcs("trtri", [root])(root)[0]
        return lambda gradient: gradient @ inverse_root @ inverse_root.T


def _inverse_hessian_times(
    gradient: Array, secants: deque[Secant], precondition: Preconditioner
) -> Array:
    """The two-loop recursion, with the preconditioner scaled to fit the last secant."""
    result = gradient.copy()
    shares = []
    for step, change, curvature in reversed(secants):
        shares.append(float(np.vdot(step, result)) / curvature)
        result -= shares[-1] * change
    result = precondition(result)
    if secants:
        _, change, curvature = secants[-1]
        result *= curvature / float(np.vdot(change, precondition(change)))
    for (step, change, curvature), share in zip(secants, reversed(shares), strict=True):
        result += (share - float(np.vdot(change, result)) / curvature) * step
    return result
