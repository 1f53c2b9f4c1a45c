"""A local descent from a convex solution towards the 0-1 loss. The certificate does not cover it.

The relaxation gives each row the loss ``r² / (r² + s_i)``, with spreads ``s_i`` wide enough to keep
the whole problem convex. With one fixed, narrower spread ``s`` the loss is closer to a step, and

    Σ_j ridge_j ‖w_j‖² + Σ_i cost_i r_i² / (r_i² + s)

has several minima, of which this finds the nearest. The method is L-BFGS, so a step costs two
products with ``X``. Its first guess at the Hessian is one ``p x p`` matrix that all classes share,
or the diagonal of that matrix where it would be too dear.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from rsvm_torch.arrays import Array, add_to_diagonal, column_inner
from rsvm_torch.margins import ManyClasses, Margins, TwoClasses
from rsvm_torch.rows import DenseRows, Rows, SparseRows

# At the wide spread, a row on the other class's margin has a loss of one half; at the narrow one,
# a row on the boundary. The descent takes them in this order.
SPREADS = WIDE, NARROW = 4.0, 1.0
MEMORY = 8  # steps that L-BFGS remembers
REFRESH = 12  # steps between two preconditioners
MOST_PRODUCTS = 24  # a full preconditioner may cost as much as the products of those steps
MOST_STEPS = 1000
ARMIJO, SHRINK, MOST_TRIALS = 0.1, 0.3, 12
ROUNDING = 100  # units in the last place, within which two objectives cannot be told apart
JITTER = 1e-12  # times its diagonal keeps the matrix definite when huge columns repeat

Preconditioner = Callable[[Array], Array]


class Refiner:
    """Descends from any ``(K, p)`` weights, in the precision of ``X``.

    Args:
        X: ``(n, p)`` rows.
        labels: ``(n,)`` class indices. Two classes have one row of weights, that of class 1.
        n_classes: at least two.
        weight: ``(n,)`` the rows' weights.
        last_ridge: the ridge on the last column, which may be the intercept's. The others have 1.
        gain: a descent ends when a step gains less than this share of the objective.
        most_steps: or after so many steps.
    """

    def __init__(
        self,
        X: Array | csr_array,
        labels: Array,
        n_classes: int,
        weight: Array,
        last_ridge: float,
        gain: float,
        most_steps: int = MOST_STEPS,
    ) -> None:
        self.rows = DenseRows(X[None]) if isinstance(X, np.ndarray) else SparseRows(X)
        signs = (2 * labels[None] - 1).astype(X.dtype)
        self.margins = TwoClasses(signs) if n_classes == 2 else ManyClasses(labels[None], n_classes)
        self.weight, self.ridge = weight, np.ones(X.shape[1], X.dtype)
        self.ridge[-1] = last_ridge
        self.gain, self.most_steps = gain, most_steps

    def descend(self, w: Array, lam: float, spread: float) -> list[Array]:
        """The minimum at each of ``SPREADS`` down to ``spread``. A hard margin stays as it is."""
        minima, w = [], w.astype(self.ridge.dtype)
        for s in SPREADS[: SPREADS.index(spread) + 1]:
            if lam < np.inf:
                cost = (lam * self.weight).astype(w.dtype)
                refinement = Refinement(self.rows, self.margins, cost, self.ridge, s)
                w = refinement.descend(w, self.gain, self.most_steps)
            minima.append(w)
        return minima


class Point(NamedTuple):
    """The objective at ``w``, and what its derivatives need."""

    w: Array  # (1, K, p)
    scores: Array  # (1, K, n)
    r: Array  # (1, K, n) the shortfalls
    pull: Array  # (1, n) the slope of each row's cost in r²
    value: float


class Secant(NamedTuple):
    """One step, and what it did to the gradient."""

    step: Array
    change: Array
    curvature: float  # their inner product


class Refinement(NamedTuple):
    """The objective above, for one problem in NumPy."""

    rows: Rows
    margins: Margins
    cost: Array  # (n,) lam times the rows' weights
    ridge: Array  # (p,)
    spread: float

    def descend(self, w: Array, tol: float, most_steps: int = MOST_STEPS) -> Array:
        """Go down from the ``(K, p)`` weights ``w`` until a step gains less than ``tol`` of all."""
        point = self._at(w[None], self.rows.scores(w[None]))
        gradient, secants = self._gradient(point), deque[Secant](maxlen=MEMORY)
        for count in range(most_steps):
            if count % REFRESH == 0:
                precondition = self._preconditioner(point)
            direction = -_inverse_hessian_times(gradient, secants, precondition)
            gain = -float(np.vdot(gradient, direction))
            if not gain > tol * point.value or not (trial := self._search(point, direction, gain)):
                break
            new_gradient = self._gradient(trial)
            step, change = trial.w - point.w, new_gradient - gradient
            if (curvature := float(np.vdot(step, change))) > 0:
                secants.append(Secant(step, change, curvature))
            point, gradient = trial, new_gradient
        return point.w[0]

    def _at(self, w: Array, scores: Array) -> Point:
        r = self.margins.shortfall(scores)
        squared = column_inner(r, r)
        share = self.cost / (squared + self.spread)
        value = float(np.vdot(w, self.ridge * w) + np.vdot(share, squared))
        return Point(w, scores, r, share * self.spread / (squared + self.spread), value)

    def _gradient(self, point: Point) -> Array:
        """Half of it, as the preconditioner stands for half the Hessian."""
        return self.ridge * point.w - self.rows.combine(point.r * point.pull[:, None])

    def _search(self, point: Point, direction: Array, gain: float) -> Point | None:
        """Shorten the step until it gains enough, which near the end is hidden by rounding."""
        moved, length = self.rows.scores(direction), 1.0
        ceiling = point.value * (1 + ROUNDING * float(np.finfo(direction.dtype).eps))
        for _ in range(MOST_TRIALS):
            trial = self._at(point.w + length * direction, point.scores + length * moved)
            if trial.value <= ceiling - 2 * ARMIJO * length * gain:
                return trial
            length *= SHRINK
        return None

    def _preconditioner(self, point: Point) -> Preconditioner:
        """Invert a quadratic that lies above the loss, averaged over the classes."""
        rows, K = self.rows, self.margins.n_scores
        weight = point.pull * (point.r != 0).mean(1, dtype=point.pull.dtype)
        dear = rows.gram_cost + rows.p**3 > MOST_PRODUCTS * rows.product_cost(K)
        if dear or rows.p > rows.most_order:
            diagonal = self.ridge + rows.gram_diagonal(weight)
            return lambda gradient: gradient / diagonal
        gram = rows.gram(weight)
        jitter = max(JITTER, ROUNDING * float(np.finfo(gram.dtype).eps)) * gram[0].diagonal()
        matrix = add_to_diagonal(gram, self.ridge + jitter)[0]
        root = scipy.linalg.cholesky(matrix, check_finite=False)
        inverse_root = scipy.linalg.get_lapack_funcs("trtri", [root])(root)[0]
        return lambda gradient: gradient @ inverse_root @ inverse_root.T


def _inverse_hessian_times(
    gradient: Array, secants: deque[Secant], precondition: Preconditioner
) -> Array:
    """The two-loop recursion, with the preconditioner scaled to fit the last secant."""
    result, shares = gradient.copy(), []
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
