"""A fitted decision function, in the units of the user's rows."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.estimators.gaps import Gaps
from rsvm_torch.estimators.kernels import Kernel
from rsvm_torch.estimators.matrices import Matrix, Scaling
from rsvm_torch.support.arrays import row_blocks


class Classifier(NamedTuple):
    """``K`` scores for each row: one with two classes, and otherwise one for each class."""

    coef: np.ndarray  # (K, p), or with a kernel (K, landmarks)
    intercept: np.ndarray  # (K,)
    mark_coef: np.ndarray  # (K, marks)
    gaps: Gaps
    scaling: Scaling
    kernel: Kernel | None

    def scores(self, X: Matrix) -> np.ndarray:
        """``(n, K)``."""
        offset, X = self.gaps.marks(X) @ self.mark_coef.T + self.intercept, self.gaps.filled(X)
        if self.kernel is None:
            return X @ self.coef.T + offset
        blocks = (self.scaling.apply(X[at]) for at in row_blocks(len(offset), self.coef.shape[1]))
        return np.vstack([self.kernel.matrix(block) @ self.coef.T for block in blocks]) + offset


def class_indices(scores: np.ndarray) -> np.ndarray:
    """The index of the class that each row of ``(..., n, K)`` scores chooses."""
    return (scores[..., 0] > 0).astype(int) if scores.shape[-1] == 1 else scores.argmax(-1)


def by_class(scores: np.ndarray) -> np.ndarray:
    """``(n, K)`` scores with a column for each class, also where there are only two."""
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
