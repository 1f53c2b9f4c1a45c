"""An estimator's checked training data."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_array

from rsvm_torch.linear.preprocessing.duplicates import find_originals
from rsvm_torch.linear.preprocessing.matrices import FREQUENT, dense
from rsvm_torch.linear.preprocessing.rounding import without_rounding
from rsvm_torch.solver.rows.sparse import canonical
from rsvm_torch.support.arrays import Matrix

ClassWeight: TypeAlias = dict[object, float] | str | None

MOSTLY_ZEROS = 0.1  # at most this share of the cells is nonzero; images have twice as many
VOCABULARY = 0.02  # the same share among words; one-hot categories have more


class TrainingSet(NamedTuple):
    """Rows, with labels as indices into ``classes``.

    ``X`` is sparse if it is mostly zeros or holds word counts, and dense if not. The numbers alone
    decide, so the form in which they were given cannot change the model.
    """

    X: Matrix
    labels: np.ndarray
    sample_weight: np.ndarray
    originals: np.ndarray  # equal for rows that are duplicates
    verified: np.ndarray  # flags
    soft_labels: np.ndarray | None  # (n, classes) to train on; the labels are drawn from them
    classes: np.ndarray
    class_weight: np.ndarray
    # Gives the soft labels that owe nothing to these rows, where a fold holds them out.
    relabel: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def weight(self) -> np.ndarray:
        """``sample_weight`` times the class's weight."""
        return self.sample_weight * self.class_weight[self.labels]

    def take(self, rows: np.ndarray, columns: np.ndarray | None = None) -> "TrainingSet":
        """Some rows, with all the classes."""
        X = self.X[rows] if columns is None else self.X[rows][:, columns]
        per_row = (None if field is None else field[rows] for field in self[1:-3])
        relabel = self.relabel
        among = relabel and (lambda held_out: relabel(rows[held_out])[rows])
        return TrainingSet._make((X, *per_row, self.classes, self.class_weight, among))

    def without(self, held_out: np.ndarray) -> "TrainingSet":
        """All the rows, labelled as if nothing were known of those ``held_out``."""
        return self._replace(soft_labels=self.relabel(held_out)) if self.relabel else self

    def with_soft_labels(
        self, soft_labels: np.ndarray, random: np.random.Generator
    ) -> "TrainingSet":
        """These rows with ``(n, classes)`` probabilities to train on.

        Validation gets a label that is drawn from them, and so is right on average.
        """
        draws = random.random((len(soft_labels), 1))
        labels = (soft_labels.cumsum(1)[:, :-1] <= draws).sum(1)
        return self._replace(labels=labels, soft_labels=soft_labels)

    def evidence(self, weight: np.ndarray) -> np.ndarray:
        """``weight`` in units of which a row and its duplicates together have one, on average."""
        return weight * (len(np.unique(self.originals[weight > 0])) / weight.sum())


def training_set(
    X: Matrix,
    y: np.ndarray,
    sample_weight: ArrayLike | None = None,
    class_weight: ClassWeight = None,
    precomputed: bool = False,
    standardize: bool = True,
    classes: np.ndarray | None = None,
) -> TrainingSet:
    """Check the weights for a validated ``X`` and ``y``, which may lack some ``classes``."""
    if precomputed and X.shape[0] != X.shape[1]:
        raise ValueError(f"A precomputed kernel matrix X must be square; got shape {X.shape}.")
    classes = np.unique(y) if classes is None else classes
    labels = np.searchsorted(classes, y)
    given = _check_sample_weight(sample_weight, len(y))

    totals = np.bincount(labels, given, len(classes))
    if class_weight == "balanced":
        by_class = balanced_weights(totals)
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
    if standardize and not precomputed:
        X = without_rounding(X, given)
    X = csr_array(X) if not precomputed and _is_sparse(X, given) else dense(X)
    originals = find_originals(X, labels, given * by_class[labels] > 0)
    return TrainingSet(X, labels, given, originals, np.zeros(len(y), bool), None, classes, by_class)


def from_probabilities(
    X: np.ndarray, probabilities: np.ndarray, sample_weight: np.ndarray, class_weight: np.ndarray
) -> TrainingSet:
    """Dense rows that are already checked, with ``(n, classes)`` one-hot or soft labels."""
    labels = probabilities.argmax(1)
    originals = find_originals(X, labels, sample_weight * class_weight[labels] > 0)
    verified = np.zeros(len(labels), bool)
    classes = np.arange(len(class_weight))
    data = TrainingSet(X, labels, sample_weight, originals, verified, None, classes, class_weight)
    if np.count_nonzero(probabilities) == len(labels):
        return data
    return data.with_soft_labels(probabilities, np.random.default_rng(0))


def balanced_weights(totals: np.ndarray) -> np.ndarray:
    """The class weights that make these total weights of the classes equal."""
    return totals[totals > 0].mean() / np.where(totals > 0, totals, np.inf)


def _is_sparse(X: Matrix, weight: np.ndarray) -> bool:
    """Whether the rows are mostly zeros, or hold a vocabulary beside their dense columns."""
    density = weight @ (X != 0) / weight.sum()  # of each column
    rare = density[density <= FREQUENT]
    has_vocabulary = 2 * len(rare) > len(density) and rare.mean() <= VOCABULARY
    return density.mean() <= MOSTLY_ZEROS or has_vocabulary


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
