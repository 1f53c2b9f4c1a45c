"""From the user's rows to the solver's, and from the solver's ``w`` back to the user's units."""

from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from rsvm_torch.estimators.bulk import Bulk, find_bulk
from rsvm_torch.estimators.kernels import inverse_root, kernel_matrix
from rsvm_torch.solvers.limits import require_room


class Features:
    """Standardise, apply the kernel and add a constant column, as ``model``'s settings ask.

    Attributes:
        rows: ``(n, d)`` what the solver sees, with the constant column last.
        trust: ``(n,)`` the screen's weight for each row.
    """

    def __init__(self, model: Any, X: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> None:
        n, p = X.shape
        self.linear, self.fit_intercept = model.kernel == "linear", model.fit_intercept
        bulk = Bulk(np.zeros(p), np.ones(p), np.ones(n))
        if model.standardize and model.kernel != "precomputed":
            bulk = find_bulk(X, labels, weight, self.linear)
            if self.linear and not self.fit_intercept:  # centring would bring an intercept back
                bulk = Bulk(np.zeros(p), np.hypot(bulk.center, bulk.scale), bulk.trust)
        self.center, self.scale = bulk.center, bulk.scale
        self.trust = bulk.trust if model.screen else np.ones(n)

        rows = (X - self.center) / self.scale
        if not self.linear:
            rows = self._kernel_features(model, rows, weight * (bulk.trust == 1), weight > 0)
        self.rows = np.column_stack([rows, np.ones(n)]) if self.fit_intercept else rows

    def classifier(self, W: np.ndarray) -> dict[str, Any]:
        """The fitted attributes that predict with the rows of ``W``."""
        W, intercept = (W[:, :-1], W[:, -1]) if self.fit_intercept else (W, np.zeros(len(W)))
        shared = {"center_": self.center, "scale_": self.scale}
        if self.linear:
            coef = W / self.scale
            return {**shared, "coef_": coef, "intercept_": intercept - coef @ self.center}
        kernel = {"landmarks_": self.landmarks, "gamma_": self.gamma}
        return {**shared, **kernel, "dual_coef_": W @ self.root.T, "intercept_": intercept.copy()}

    def _kernel_features(
        self, model: Any, Z: np.ndarray, bulk_weight: np.ndarray, counted: np.ndarray
    ) -> np.ndarray:
        self.gamma = model.gamma
        if model.gamma == "auto":
            self.gamma = 1 / Z.shape[1]
        elif model.gamma == "scale":
            mean = np.average(Z.mean(1), weights=bulk_weight)
            self.gamma = 1 / (np.average(((Z - mean) ** 2).sum(1), weights=bulk_weight) or 1.0)

        index = np.flatnonzero(counted)
        if model.n_components is not None and len(index) > model.n_components:
            random = check_random_state(model.random_state)
            index = np.sort(random.choice(index, model.n_components, replace=False))
        require_room(len(Z), len(index), "Lower n_components.")
        self.landmarks = index if model.kernel == "precomputed" else Z[index]
        K = kernel_matrix(model, self.gamma, Z, self.landmarks)
        self.root = inverse_root(K[index])
        return K @ self.root
