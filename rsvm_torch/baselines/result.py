"""What the baselines take and return."""

import warnings
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch.core.batch import check_batch
from rsvm_torch.support.checks import as_float64, require_positive

Values: TypeAlias = float | np.ndarray  # an array has the axes of lam


@dataclass(frozen=True, eq=False)
class BaselineSolution:
    """A classifier, its objective, a bound on the optimum, and the relative gap between the two.

    ``status`` is ``"optimal"`` if every gap is within ``tol``, else ``"max_iter"`` or
    ``"time_limit"``.
    """

    w: np.ndarray
    objective: Values
    lower_bound: Values
    gap: Values
    status: str


def signed_rows(X: ArrayLike, y: ArrayLike, lam: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The checked rows ``y_i x_i`` and ``lam``."""
    check_batch(X, y, lam, None, None)
    named = {"X": X, "y": y, "lam": lam}
    X, y, lam = (as_float64(name, value).cpu().numpy() for name, value in named.items())
    if X.ndim != 2 or y.ndim != 1:
        raise ValueError("The baselines take one X of shape (n, p) and one y of shape (n,).")
    return y[:, None] * X, lam


def judged(
    w: np.ndarray, objective: Values, bound: Values, tol: float, reason: str
) -> BaselineSolution:
    """Warn, and give ``reason`` as the status, unless the bound proves ``tol``."""
    require_positive("tol", tol, below=1)
    gap = np.maximum(objective - bound, 0) / objective
    if np.all(gap <= tol):
        return BaselineSolution(w, objective, bound, gap, "optimal")
    message = f"Not proved optimal: the status is {reason!r} and the gap {np.max(gap):.1e}."
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return BaselineSolution(w, objective, bound, gap, reason)
