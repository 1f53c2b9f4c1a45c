"""What a fit leaves behind to predict with."""

from typing import Any, NamedTuple, Self

import numpy as np

from rsvm_torch.labels.calibration import Calibration
from rsvm_torch.linear.preprocessing.kernels import Kernel
from rsvm_torch.linear.preprocessing.matrices import Scaling
from rsvm_torch.linear.preprocessing.missing_values import MissingValues
from rsvm_torch.support.arrays import Matrix, row_blocks

RECORDS = {
    "missing": MissingValues,
    "scaling": Scaling,
    "kernel": Kernel,
    "calibration": Calibration,
}


class LinearModel(NamedTuple):
    """Scores that are linear in the user's rows, or in a kernel's values on them.

    Each row has ``K`` scores: one with two classes, and otherwise one for each class.
    """

    coef: np.ndarray  # (K, p), or with a kernel (K, landmarks)
    intercept: np.ndarray  # (K,)
    indicator_coef: np.ndarray  # (K, indicators)
    missing: MissingValues
    scaling: Scaling
    kernel: Kernel | None
    calibration: Calibration | None = None

    def scores(self, X: Matrix) -> np.ndarray:
        """``(n, K)``."""
        offset = self.missing.indicators(X) @ self.indicator_coef.T + self.intercept
        X = self.missing.filled(X)
        if self.kernel is None:
            return X @ self.coef.T + offset
        places = row_blocks(offset, len(offset), self.coef.shape[1])
        blocks = (self.scaling.apply(X[at]) for at in places)
        return np.vstack([self.kernel.matrix(block) @ self.coef.T for block in blocks]) + offset

    def state(self) -> dict[str, Any]:
        """The stored form, which names none of our classes."""
        state = self._asdict()
        return state | {name: state[name] and state[name]._asdict() for name in RECORDS}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        records = {name: state[name] and kind(**state[name]) for name, kind in RECORDS.items()}
        return cls(**state | records)
