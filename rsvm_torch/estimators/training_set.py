"""An estimator's checked training data."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array

from rsvm_torch.memory import require_memory
from rsvm_torch.rows.sparse import canonical

Matrix: TypeAlias = np.ndarray | csr_array
ClassWeight: TypeAlias = dict[object, float] | str | None

MOSTLY_ZEROS = 0.1  # at most this share of the cells is nonzero; images have twice as many
DENSE_COPIES = 5  # standardising and solving hold about this many copies of the rows


class TrainingSet(NamedTuple):
    """Rows, with labels as indices into ``classes``.

    ``X`` is sparse if it is mostly zeros, and dense if not. The numbers alone decide, so the form
    in which they were given cannot change the model.
    """

    X: Matrix
    labels: np.ndarray
    classes: np.ndarray
    sample_weight: np.ndarray
    weight: np.ndarray  # sample_weight times the class's weight

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> "TrainingSet":
        """Some rows, with all the classes."""
        X, labels = self.X[rows] if columns is None else self.X[rows][:, columns], self.labels[rows]
        return TrainingSet(X, labels, self.classes, self.sample_weight[rows], self.weight[rows])

    def unit_weight(self) -> float:
        """The mean weight of a distinct row: it follows the weights' units, but not repeats."""
        probe = np.random.default_rng(0).random(self.X.shape[1])
        # Unlike BLAS, einsum rounds equal rows alike.
        keys = self.X @ probe if issparse(self.X) else np.einsum("ij,j->i", self.X, probe)
        return float(self.weight.sum() / len(np.unique((keys + 1j * self.labels)[self.weight > 0])))


def training_set(
    X: Matrix,
    y: np.ndarray,
    sample_weight: ArrayLike | None = None,
    class_weight: ClassWeight = None,
    precomputed: bool = False,
) -> TrainingSet:
    """Check the labels and weights that go with a validated ``X``."""
    check_classification_targets(y)
    if precomputed and X.shape[0] != X.shape[1]:
        raise ValueError(f"A precomputed kernel matrix X must be square; got shape {X.shape}.")
    classes, labels = np.unique(y, return_inverse=True)
    given = _check_sample_weight(sample_weight, len(y))

    totals = np.bincount(labels, given)
    if class_weight == "balanced":
        by_class = totals[totals > 0].mean() / np.where(totals > 0, totals, np.inf)
    else:
        by_class = compute_class_weight(class_weight, classes=classes, y=y)
    if not (np.isfinite(by_class) & (by_class >= 0)).all():
        raise ValueError(f"class_weight must be finite and not negative; got {class_weight}.")
    if np.count_nonzero(totals * by_class) < 2:
        raise ValueError(
            "y needs at least two classes with a positive weight, but has one class or none: "
            f"{classes[totals * by_class > 0].tolist()}."
        )

    X = canonical(X)
    nonzeros = np.diff(X.indptr) if isinstance(X, csr_array) else np.count_nonzero(X, axis=1)
    sparse = not precomputed and np.average(nonzeros, weights=given) <= MOSTLY_ZEROS * X.shape[1]
    X = csr_array(X) if sparse else dense(X)
    return TrainingSet(X, labels, classes, given, given * by_class[labels])


def dense(X: Matrix) -> np.ndarray:
    """``X`` as an array, if it fits in memory."""
    if isinstance(X, np.ndarray):
        return X
    require_room(X.shape[0], X.shape[1], "Reduce the sparse X with TruncatedSVD.")
    return X.toarray()


def require_room(n: int, p: int, advice: str) -> None:
    """Raise before building dense rows that will not fit."""
    subject = f"A fit on {n:,} dense rows of {p:,} columns is too large"
    require_memory(8.0 * DENSE_COPIES * n * p, subject, advice)


def _check_sample_weight(sample_weight: ArrayLike | None, n: int) -> np.ndarray:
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
