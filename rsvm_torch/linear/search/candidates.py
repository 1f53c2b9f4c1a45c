"""The linear models that can be fitted to one set of ``Features``, each when it is first needed."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from sklearn.preprocessing import normalize

from rsvm_torch.labels.calibration import REMOTE, calibrate
from rsvm_torch.linear.discriminant import HALFWAY, Discriminant, Means
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.search import solving
from rsvm_torch.solver.row_losses import NARROW, WIDE, RowLoss, bounded_loss, logistic_loss

SPREADS = {"wide": WIDE, "narrow": NARROW}  # the refined SVMs; the second starts from the first
# Each family, and the kind of model that it is. A "balanced" discriminant ignores the sizes of the
# classes, which labellers distort more than anything else.
KINDS = {
    "convex": "svm",
    "wide": "svm",
    "narrow": "svm",
    "logistic": "logistic",
    "discriminant": "discriminant",
    "balanced": "discriminant",
}
SHRINKAGES = (HALFWAY, 0.2)  # the second suits correlated columns

# For a logistic model that no SVM precedes. Allowing for many random labels costs right ones
# little, and twice the steps hardly changed the error. Both were chosen on samples of banking77.
ASSUMED_NOISE, STEPS_FROM_ZERO = 0.5, 12


class Candidate(NamedTuple):
    """A family, and an index into the path, or for a discriminant into ``SHRINKAGES``."""

    family: str
    point: int


class Candidates:
    """A descent starts from the convex solution at its ``lam``, or else from a neighbour's end.

    Args:
        features: the rows.
        lams: the path.
        convex: the ``(K, d)`` certified weights at one or more points of it.
        rough: descend only as far as changes a validation score.
        noise: the share of random labels that the logistic model allows for, if it is known.
    """

    def __init__(
        self,
        features: Features,
        lams: np.ndarray,
        convex: dict[int, np.ndarray],
        rough: bool,
        noise: float | None = None,
    ) -> None:
        self.features = features
        self.lams = lams
        self.anchor = min(convex, default=0)
        self._descent = solving.descent(features, rough)
        self._noise = noise
        # A small problem sheds the solver's error at once, so that equivalent inputs go on alike.
        self._first = (
            solving.descent(features, False) if solving.is_small(features) else self._descent
        )
        self._known = {Candidate("convex", point): w for point, w in convex.items()}
        self._means: dict[int, Means] = {}

    def __getitem__(self, candidate: Candidate) -> np.ndarray:
        """The ``(K, d)`` weights."""
        if KINDS[candidate.family] == "discriminant":
            return self._discriminant(candidate)
        if candidate not in self._known:
            start = self._start(candidate)
            lam = self.lams[candidate.point]
            descent = self._first if start.family == "convex" else self._descent
            self._known[candidate] = descent.minimum(self._loss(candidate.family), lam, self[start])
        return self._known[candidate]

    @cached_property
    def noise(self) -> float:
        """The share of labels that look random to the first refined SVM."""
        if self._noise is not None:
            return self._noise
        scores = self.features.rows @ self[Candidate("wide", self.anchor)].T
        return calibrate(scores, self.features.labels, self.features.evidence).noise

    def _start(self, candidate: Candidate) -> Candidate:
        family, point = candidate
        if Candidate("convex", point) in self._known:
            return Candidate("convex" if family == "wide" else "wide", point)
        return Candidate(family, point + (1 if point < self.anchor else -1))

    def _loss(self, family: str) -> RowLoss:
        labels = self.features.labels
        weight = self.features.weight
        K = self.features.n_classes
        if family in SPREADS:
            return bounded_loss(labels, K, self.features.svm_weight, SPREADS[family])
        probabilities = self.features.soft_labels
        if probabilities is not None:  # they allow for the noise already
            return logistic_loss(
                coo_array(weight[:, None] * probabilities * (probabilities > REMOTE)), REMOTE
            )
        cells = np.arange(len(labels)), labels
        return logistic_loss(coo_array((weight, cells), (len(labels), K)), self.noise)

    def _discriminant(self, candidate: Candidate) -> np.ndarray:
        features = self.features
        family, point = candidate
        if point not in self._means:
            self._means[point] = self._fit_means(SHRINKAGES[point])
        coef, intercept, log_priors, _ = self._means[point]
        w = np.column_stack([coef, intercept + (family != "balanced") * log_priors])
        w -= w.mean(0)
        return w[1:] if features.n_classes == 2 else w

    def _fit_means(self, shrinkage: float) -> Means:
        f = self.features
        total = 1.0 if f.soft_labels is None else f.soft_labels.sum(1)
        whitened = Discriminant(
            f.rows[:, :-1], f.evidence * total, f.originals, shrinkage, f.standardised
        )
        if f.soft_labels is None:
            return whitened.relabelled(f.labels, f.n_classes)
        return whitened.fit(normalize(f.soft_labels, "l1"))


class LoneLogistic(Candidates):
    """Without a convex solution, a logistic model starts from zero."""

    def __init__(self, features: Features, lams: np.ndarray) -> None:
        super().__init__(features, lams, {}, rough=True, noise=ASSUMED_NOISE)
        self._descent.most_steps = STEPS_FROM_ZERO

    def __getitem__(self, candidate: Candidate) -> np.ndarray:
        n_classes = self.features.n_classes
        zero = np.zeros((1 if n_classes == 2 else n_classes, self.features.rows.shape[1]))
        return self._descent.minimum(self._loss("logistic"), self.lams[candidate.point], zero)
