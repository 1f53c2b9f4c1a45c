"""An estimator's checked training data."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, validate_data

from rsvm_torch.solvers.limits import require_room


class TrainingSet(NamedTuple):
    """Dense rows, with labels as indices into ``classes``."""

    X: np.ndarray
    labels: np.ndarray
    classes: np.ndarray
    sample_weight: np.ndarray
    weight: np.ndarray  # sample_weight times the class's weight

    @property
    def signs(self) -> np.ndarray:
        """±1: ``(n,)`` for two classes, else a row for each class against the rest."""
        positives = 1 if len(self.classes) == 2 else np.arange(len(self.classes))[:, None]
        return np.where(self.labels == positives, 1.0, -1.0)

    def take(self, rows: np.ndarray, columns: Any) -> "TrainingSet":
        """Some rows, with all the classes."""
        X, labels = self.X[rows][:, columns], self.labels[rows]
        return TrainingSet(X, labels, self.classes, self.sample_weight[rows], self.weight[rows])


def check_training_set(model: Any, X: Any, y: Any, sample_weight: Any) -> TrainingSet:
    """Check the arguments of ``fit``, and record the columns' number and names on ``model``."""
    X, y = validate_data(model, X, y, accept_sparse="csr", dtype=np.float64)
    check_classification_targets(y)
    if model.kernel == "precomputed" and X.shape[0] != X.shape[1]:
        raise ValueError(f"A precomputed kernel matrix X must be square; got shape {X.shape}.")
    classes, labels = np.unique(y, return_inverse=True)
    sample_weight = _check_sample_weight(sample_weight, len(y))

    totals = np.bincount(labels, sample_weight)
    if model.class_weight == "balanced":
        by_class = totals[totals > 0].mean() / np.where(totals > 0, totals, np.inf)
    else:
        by_class = compute_class_weight(model.class_weight, classes=classes, y=y)
    if not (np.isfinite(by_class) & (by_class >= 0)).all():
        raise ValueError(f"class_weight must be finite and not negative; got {model.class_weight}.")
    if np.count_nonzero(totals * by_class) < 2:
        raise ValueError(
            "y needs at least two classes with a positive weight, but has one class or none: "
            f"{classes[totals * by_class > 0].tolist()}."
        )
    return TrainingSet(dense(X), labels, classes, sample_weight, sample_weight * by_class[labels])


def dense(X: Any) -> np.ndarray:
    """``X`` as an array, if it fits in memory."""
    if not scipy.sparse.issparse(X):
        return X
    advice = "Reduce the sparse X with TruncatedSVD, or pass X @ X.T with kernel='precomputed'."
    require_room(X.shape[0], X.shape[1], advice)
    return X.toarray()


def _check_sample_weight(sample_weight: Any, n: int) -> np.ndarray:
    if sample_weight is None or np.isscalar(sample_weight):
        sample_weight = np.full(n, 1.0 if sample_weight is None else sample_weight)
    weight = check_array(
        sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weight.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},); got {weight.shape}.")
    if weight.min() < 0:
        first = int(np.argmax(weight < 0))
        raise ValueError(
            f"sample_weight must not be negative, but entry {first} is {weight[first]:g}."
        )
    if not weight.any():
        raise ValueError("sample_weight is zero for every row.")
    return weight
