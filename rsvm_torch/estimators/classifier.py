"""A fitted decision function, in the units of the user's rows."""

from typing import NamedTuple

import numpy as np
from sklearn.utils import gen_batches

from rsvm_torch.estimators.codes import filled
from rsvm_torch.estimators.kernels import Kernel
from rsvm_torch.estimators.scaling import Scaling
from rsvm_torch.estimators.training_set import Matrix, dense

PREDICTION_ROWS = 4096  # at a time, which bounds the memory of a kernel matrix


class Classifier(NamedTuple):
    """``K`` scores for each row: one with two classes, and otherwise one for each class."""

    coef: np.ndarray  # (K, p), or with a kernel (K, landmarks)
    intercept: np.ndarray  # (K,)
    scaling: Scaling
    kernel: Kernel | None

    def inputs(self, X: Matrix) -> Matrix:
        """What ``coef`` multiplies."""
        if self.kernel is None:
            return filled(X, self.scaling.codes)
        X = dense(X) if isinstance(self.kernel.landmarks, np.ndarray) else X
        return self.kernel.matrix(self.scaling.apply(X))

    def scores(self, X: Matrix) -> np.ndarray:
        """``(n, K)``."""
        n = X.shape[0]
        blocks = [X] if self.kernel is None else (X[at] for at in gen_batches(n, PREDICTION_ROWS))
        return np.vstack([self.inputs(block) @ self.coef.T for block in blocks]) + self.intercept


def class_indices(scores: np.ndarray) -> np.ndarray:
    """The index of the class that each row of ``(..., n, K)`` scores chooses."""
    return (scores[..., 0] > 0).astype(int) if scores.shape[-1] == 1 else scores.argmax(-1)


def by_class(scores: np.ndarray) -> np.ndarray:
    """``(n, K)`` scores with a column for each class, also where there are only two."""
    return np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
