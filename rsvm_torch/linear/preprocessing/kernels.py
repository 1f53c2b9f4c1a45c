"""Kernels as features: if ``K = ΦΦ'``, the linear problem on ``Φ`` is the paper's Appendix A."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics.pairwise import euclidean_distances, polynomial_kernel, rbf_kernel

from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.support.arrays import Matrix

KernelFunction: TypeAlias = str | Callable[[np.ndarray, np.ndarray], ArrayLike]

KERNELS = ("linear", "rbf", "poly", "precomputed")
NEGLIGIBLE = 1e-11  # an eigenvalue below this share of the largest is mostly rounding
INDEFINITE = 1e-5  # a negative one beyond this share is more than float32's rounding


class Kernel(NamedTuple):
    """A kernel, and the standardised training rows at which it is evaluated."""

    function: KernelFunction
    gamma: float
    degree: int
    coef0: float
    landmarks: Matrix  # their indices, if the kernel is precomputed

    def matrix(self, Z: Matrix) -> np.ndarray:
        """Its values between the rows of ``Z`` and the landmarks."""
        Z = dense(Z) if isinstance(self.landmarks, np.ndarray) else Z
        if callable(self.function):
            K = np.asarray(self.function(dense(Z), dense(self.landmarks)), dtype=float)
        elif self.function == "poly":
            K = polynomial_kernel(Z, self.landmarks, self.degree, self.gamma, self.coef0)
        elif self.function == "rbf":
            return rbf_kernel(Z, self.landmarks, self.gamma)
        else:
            return dense(Z[:, self.landmarks])
        if K.shape != (shape := (Z.shape[0], self.landmarks.shape[0])):
            raise ValueError(f"kernel(A, B) must return a matrix of shape {shape}; got {K.shape}.")
        if not np.isfinite(K).all():
            raise ValueError("The kernel gave NaN or infinity. Standardise X, or lower the degree.")
        return K


def pooled(seeds: Matrix, Z: Matrix, size: int) -> np.ndarray:
    """For each of the ``seeds``, the mean of the ``size`` nearest rows of ``Z``."""
    size = min(size, Z.shape[0])
    nearest = euclidean_distances(seeds, Z, squared=True).argpartition(size - 1, 1)[:, :size]
    return dense(Z[nearest.ravel()]).reshape(len(nearest), size, -1).mean(1)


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
