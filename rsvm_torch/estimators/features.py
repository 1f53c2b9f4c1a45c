"""From the user's rows to the solver's, and from the solver's ``w`` back to the user's units."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from sklearn.utils import check_random_state
from sklearn.utils.extmath import row_norms

from rsvm_torch.checks import Seed, require_choice, require_count, require_positive
from rsvm_torch.estimators.classifier import Classifier
from rsvm_torch.estimators.kernels import KERNELS, Kernel, KernelFunction, inverse_root
from rsvm_torch.estimators.scaling import Scaling, find_scaling
from rsvm_torch.estimators.training_set import Matrix, TrainingSet, require_room


class FeatureSettings(NamedTuple):
    """The arguments of an estimator that shape the rows, with its defaults."""

    kernel: KernelFunction = "linear"
    fit_intercept: bool = True
    standardize: bool = True
    screen: bool = True
    gamma: float | str = "scale"
    degree: int = 3
    coef0: float = 1.0
    n_components: int | None = 500
    random_state: Seed = 0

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
    """Standardise and screen the rows, apply the kernel, and add a constant column.

    Attributes:
        rows: ``(n, d)`` what the solver sees, with the constant column last.
        trust: ``(n,)`` the screen's factor on each row's weight.
        weight: ``(n,)`` the weights with that factor.
    """

    def __init__(self, data: TrainingSet, settings: FeatureSettings) -> None:
        (n, p), linear = data.X.shape, settings.kernel == "linear"
        self.labels, self.n_classes = data.labels, len(data.classes)
        self.fit_intercept, counts = settings.fit_intercept, data.sample_weight * (data.weight > 0)
        self.scaling, trust = Scaling(np.zeros(p), np.ones(p)), np.ones(n)
        if settings.standardize and settings.kernel != "precomputed":
            self.scaling, trust = find_scaling(data.X, data.labels, counts, linear, settings.screen)
            if linear and not self.fit_intercept:  # centring would bring an intercept back
                center, scale, codes = self.scaling
                self.scaling = Scaling(np.zeros(p), np.hypot(center, scale), codes)
        self.trust = trust if settings.screen else np.ones(n)
        self.weight = data.weight * self.trust

        self.rows, self.kernel = self.scaling.apply(data.X), None
        if not linear:
            index = _landmark_rows(counts, settings)
            landmarks = index if settings.kernel == "precomputed" else self.rows[index]
            in_bulk = counts * (trust == trust[counts > 0].max())
            gamma = _gamma(settings.gamma, self.rows, in_bulk)
            self.kernel = Kernel(settings.kernel, gamma, settings.degree, settings.coef0, landmarks)
            K = self.kernel.matrix(self.rows)
            self._root = inverse_root(K[index])
            self.rows = K @ self._root
        if self.fit_intercept:
            self.rows = _with_ones(self.rows)

    def classifier(self, w: np.ndarray) -> Classifier:
        """What the ``(K, d)`` weights ``w`` on ``rows`` make of the user's rows."""
        w, intercept = (w[:, :-1], w[:, -1]) if self.fit_intercept else (w, np.zeros(len(w)))
        if self.kernel is not None:
            return Classifier(w @ self._root.T, intercept.copy(), self.scaling, self.kernel)
        coef = w / self.scaling.scale
        return Classifier(coef, intercept - coef @ self.scaling.center, self.scaling, None)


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


def _with_ones(Z: Matrix) -> Matrix:
    ones = np.ones((Z.shape[0], 1))
    if isinstance(Z, np.ndarray):
        return np.hstack([Z, ones])
    return scipy.sparse.hstack([Z, scipy.sparse.csr_array(ones)], format="csr")
