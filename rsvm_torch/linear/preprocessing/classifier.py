"""A fitted decision function, in the units of the user's rows."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.linear.preprocessing.kernels import Kernel
from rsvm_torch.linear.preprocessing.matrices import Scaling
from rsvm_torch.linear.preprocessing.missing_values import MissingValues
from rsvm_torch.support.arrays import Matrix, row_blocks


class Classifier(NamedTuple):
    """``K`` scores for each row: one with two classes, and otherwise one for each class."""

    coef: np.ndarray  # (K, p), or with a kernel (K, landmarks)
    intercept: np.ndarray  # (K,)
    indicator_coef: np.ndarray  # (K, indicators)
    missing: MissingValues
    scaling: Scaling
    kernel: Kernel | None

    def scores(self, X: Matrix) -> np.ndarray:
        """``(n, K)``."""
        offset = self.missing.indicators(X) @ self.indicator_coef.T + self.intercept
        X = self.missing.filled(X)
        if self.kernel is None:
            return X @ self.coef.T + offset
        places = row_blocks(offset, len(offset), self.coef.shape[1])
        blocks = (self.scaling.apply(X[at]) for at in places)
        return np.vstack([self.kernel.matrix(block) @ self.coef.T for block in blocks]) + offset
