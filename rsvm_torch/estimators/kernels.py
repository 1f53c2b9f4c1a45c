"""Kernels as features: if ``K = ΦΦ'``, the linear problem on ``Φ`` is the paper's Appendix A."""

from typing import Any

import numpy as np
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

KERNELS = ("linear", "rbf", "poly", "precomputed")
NEGLIGIBLE = 1e-11  # an eigenvalue below this share of the largest is mostly rounding
INDEFINITE = 1e-5  # a negative one beyond this share is more than float32's rounding


def kernel_matrix(model: Any, gamma: float, X: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """``model``'s kernel between rows and landmarks, which if it is precomputed are indices."""
    if model.kernel == "precomputed":
        return X[:, landmarks]
    if model.kernel == "rbf":
        return rbf_kernel(X, landmarks, gamma)
    if model.kernel == "poly":
        K = polynomial_kernel(X, landmarks, model.degree, gamma, model.coef0)
    else:
        K = np.asarray(model.kernel(X, landmarks), dtype=float)
    if K.shape != (len(X), len(landmarks)):
        raise ValueError(
            f"kernel(A, B) must return a matrix of shape {len(X), len(landmarks)}; got {K.shape}."
        )
    if not np.isfinite(K).all():
        raise ValueError("The kernel gave NaN or infinity. Standardise X, or lower the degree.")
    return K


def inverse_root(K: np.ndarray) -> np.ndarray:
    """The matrix that turns kernel values at the landmarks into features (Nyström's method)."""
    if np.abs(K - K.T).max() > INDEFINITE * np.abs(K).max():
        raise ValueError("The kernel matrix of the training rows must be symmetric, and is not.")
    values, vectors = np.linalg.eigh(K)
    if values[0] < -INDEFINITE * values[-1]:
        raise ValueError(
            "The kernel must be positive semidefinite, but on the training rows its eigenvalues "
            f"run from {values[0]:.3g} to {values[-1]:.3g}."
        )
    kept = values > max(NEGLIGIBLE * values[-1], -values[0])
    return vectors[:, kept] / np.sqrt(values[kept]) if kept.any() else np.zeros((len(K), 1))
