"""From the user's rows to the solver's, and from the solver's ``w`` back to the user's units."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import check_random_state
from sklearn.utils.extmath import row_norms

from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.kernels import (
    KERNELS,
    Kernel,
    KernelFunction,
    inverse_root,
    pooled,
)
from rsvm_torch.linear.preprocessing.matrices import Scaling, require_room, side_by_side
from rsvm_torch.linear.preprocessing.missing_values import find_missing_values
from rsvm_torch.linear.preprocessing.outliers import RowLabels
from rsvm_torch.linear.preprocessing.scaling import find_scaling
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import Seed, require_choice, require_count, require_positive


class FeatureSettings(NamedTuple):
    """The arguments of an estimator that shape the rows, with its defaults.

    ``pool`` is no such argument. A kernel's landmarks are each the mean of that many rows.
    """

    kernel: KernelFunction = "linear"
    fit_intercept: bool = True
    standardize: bool = True
    screen: bool = True
    gamma: float | str = "scale"
    degree: int = 3
    coef0: float = 1.0
    n_components: int | None = 500
    random_state: Seed = 0
    pool: int = 1

    def check(self) -> None:
        """Raise, naming the first that is not valid."""
        if not callable(self.kernel):
            require_choice("kernel", self.kernel, KERNELS)
        if self.gamma not in ("scale", "auto"):
            require_positive("gamma (unless 'scale' or 'auto')", self.gamma)
        if self.n_components is not None:
            require_count("n_components", self.n_components)
        require_count("degree", self.degree)
        for name in ("fit_intercept", "standardize", "screen"):
            require_choice(name, getattr(self, name), (True, False))


class Features:
    """Impute, standardise and screen the rows, apply the kernel, and add further columns.

    Attributes:
        rows: ``(n, d)`` what the solver sees: the columns that some row uses, the indicators
            of missing values, and the constant column.
        trust: ``(n,)`` the screen's factor on each row's weight.
        weight: ``(n,)`` the weights with that factor.
        evidence: ``(n,)`` the same, in units of one row.
        soft_labels: ``(n, classes)`` how those weights are shared out, if the labels are soft. A
            row's label is then the class with the largest share.
        svm_weight: ``(n,)`` the weight times that share's lead over the next. With two classes the
            expected 0-1 loss is that, up to a constant, so a tie favours neither class.
        standardised: each column was given a scale of its own.
    """

    def __init__(self, data: TrainingSet, settings: FeatureSettings) -> None:
        if data.soft_labels is not None:
            data = data._replace(labels=(data.soft_labels * data.class_weight).argmax(1))
        n, p = data.X.shape
        linear = settings.kernel == "linear"
        self.labels = data.labels
        self.n_classes = len(data.classes)
        self.originals = data.originals
        self.fit_intercept = settings.fit_intercept
        counts = data.sample_weight * (data.weight > 0)
        standardize = settings.standardize and settings.kernel != "precomputed"
        self.standardised = standardize and linear and isinstance(data.X, np.ndarray)

        self.missing = find_missing_values(
            data.X, counts, with_codes=standardize and settings.screen
        )
        X = self.missing.filled(data.X)
        self.scaling = Scaling(np.zeros(p), np.ones(p))
        trust = np.ones(n)
        if standardize:
            labelled = RowLabels(data.labels, data.evidence(counts), data.originals)
            self.scaling, trust = find_scaling(X, labelled, linear)
            if linear and not self.fit_intercept:  # centring would bring an intercept back
                self.scaling = Scaling(np.zeros(p), np.hypot(*self.scaling))
        self.trust = np.where(data.verified | (not settings.screen), 1.0, trust)
        self.soft_labels = None
        if data.soft_labels is not None:
            own = data.class_weight[data.labels, None]
            self.soft_labels = data.soft_labels * data.class_weight / np.where(own > 0, own, np.inf)
        self.weight = data.weight * self.trust
        self.svm_weight = self.weight
        if self.soft_labels is not None:
            second, first = np.sort(self.soft_labels, 1)[:, -2:].T
            self.svm_weight = self.weight * (first - second + TIE)
        self.evidence = data.evidence(data.weight) * self.trust

        Z = self.scaling.apply(X)
        self.kernel = None
        self._used = None
        if not linear:
            index = _landmark_rows(counts, settings)
            centres = Z[index]
            if settings.pool > 1:
                centres = pooled(centres, Z[counts > 0], settings.pool)
            landmarks = index if settings.kernel == "precomputed" else centres
            gamma = _gamma(settings.gamma, Z, counts * (trust == trust[counts > 0].max()))
            self.kernel = Kernel(settings.kernel, gamma, settings.degree, settings.coef0, landmarks)
            self._root = inverse_root(self.kernel.matrix(centres))
        elif isinstance(Z, csr_array) and Z.nnz:  # a hashed vocabulary leaves most columns empty
            self._used = np.flatnonzero(np.bincount(Z.indices))
        self.rows = self._completed(Z, data.X)

    def transform(self, X: Matrix) -> Matrix:
        """Other rows, as the solver would see them."""
        return self._completed(self.scaling.apply(self.missing.filled(X)), X)

    def widened(self, w: np.ndarray) -> np.ndarray:
        """``(..., d)`` weights, with zeros put back for the columns that no row uses."""
        if self._used is None:
            return w
        wide = np.zeros((*w.shape[:-1], len(self.scaling.scale)))
        wide[..., self._used] = w[..., : len(self._used)]
        return np.concatenate([wide, w[..., len(self._used) :]], -1)

    def model(self, w: np.ndarray) -> LinearModel:
        """What the ``(K, d)`` weights ``w`` on ``rows`` make of the user's rows."""
        p = len(self.scaling.scale) if self.kernel is None else self._root.shape[1]
        w, indicators, constant = np.split(
            self.widened(w.astype(float)), [p, p + self.missing.n_indicators], 1
        )
        if self.kernel is None:
            coef = w / self.scaling.scale
            intercept = constant.sum(1) - coef @ self.scaling.center
        else:
            coef = w @ self._root.T
            intercept = constant.sum(1)
        return LinearModel(
            coef, intercept, indicators.copy(), self.missing, self.scaling, self.kernel
        )

    def _completed(self, Z: Matrix, X: Matrix) -> Matrix:
        if self.kernel is not None:
            Z = self.kernel.matrix(Z) @ self._root
        elif self._used is not None:
            Z = Z[:, self._used]
        return side_by_side(
            Z, self.missing.indicators(X), np.ones((Z.shape[0], int(self.fit_intercept)))
        )


def _landmark_rows(weight: np.ndarray, settings: FeatureSettings) -> np.ndarray:
    index = np.flatnonzero(weight)
    if settings.n_components is not None and len(index) > settings.n_components:
        random = check_random_state(settings.random_state)
        index = np.sort(random.choice(index, settings.n_components, replace=False))
    require_room(len(weight), len(index), "Lower n_components.")
    return index


def _gamma(gamma: float | str, Z: Matrix, weight: np.ndarray) -> float:
    """As in ``SVC``, ``"scale"`` is one over the columns' number times the entries' variance."""
    if not isinstance(gamma, str):
        return gamma
    if gamma == "auto":
        return 1 / Z.shape[1]
    mean = np.average(Z.mean(1), weights=weight)
    if isinstance(Z, np.ndarray):
        squares = row_norms(Z - mean, squared=True)
    else:  # mostly zeros have a small mean, so nothing cancels
        squares = row_norms(Z, squared=True) - Z.shape[1] * mean**2
    return float(1 / (np.average(squares, weights=weight) or 1.0))
