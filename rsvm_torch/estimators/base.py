"""What the two estimators share: the final fit, prediction, and saving."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from rsvm_torch.checks import MatrixLike, require_choice
from rsvm_torch.estimators import stages, storage
from rsvm_torch.estimators.classifier import Classifier, class_indices
from rsvm_torch.estimators.features import Features, FeatureSettings
from rsvm_torch.estimators.kernels import Kernel
from rsvm_torch.estimators.probabilities import Calibration
from rsvm_torch.estimators.scaling import Scaling
from rsvm_torch.estimators.stages import SolverSettings
from rsvm_torch.estimators.training_set import TrainingSet, training_set
from rsvm_torch.rows.sparse import canonical
from rsvm_torch.solution import Solution, with_class_axis
from rsvm_torch.solvers.dispatch import SOLVERS, check_settings


class BaseConicSVC(ClassifierMixin, BaseEstimator):
    """A fitted conic SVM. Subclasses decide how ``kappa`` or ``lam`` is chosen."""

    _codes_: np.ndarray | None = None  # a model of release 0.1 has none

    def decision_function(self, X: MatrixLike) -> np.ndarray:
        """``(n,)`` scores that are positive for ``classes_[1]``, or ``(n, n_classes)`` scores."""
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: MatrixLike) -> np.ndarray:
        """The class of each row."""
        scores = self._scores(X)
        return self.classes_[class_indices(scores)]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one file, atomically, in a format that holds no code."""
        check_is_fitted(self)
        storage.save(self, path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a file that ``save`` wrote, running no code from it."""
        return storage.load(cls, path)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def _feature_settings(self) -> FeatureSettings:
        return FeatureSettings(*(getattr(self, name) for name in FeatureSettings._fields))

    def _solver_settings(self) -> SolverSettings:
        return SolverSettings(self.solver, self.tol, self.max_iter)

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """Check the shared settings and forget the last fit; if this one fails, bring it back."""
        self._feature_settings().check()
        require_choice("solver", self.solver, SOLVERS)
        check_settings(self.tol, self.max_iter, "raise")
        before = dict(vars(self))
        for name in storage.fitted_attributes(self):
            delattr(self, name)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _training_set(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> TrainingSet:
        """Check the arguments of ``fit``, and record the classes and the columns."""
        rows, labels = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        precomputed = self.kernel == "precomputed"
        data = training_set(rows, labels, sample_weight, self.class_weight, precomputed)
        self.classes_ = data.classes
        return data

    def _finish(self, features: Features, solution: Solution, spread: float | None) -> Classifier:
        """Keep the final ``solution``, and its refinement down to ``spread`` if there is one."""
        self.solution_ = solution if features.n_classes == 2 else with_class_axis(solution)
        self.n_iter_ = np.atleast_1d(self.solution_.n_iter.numpy()).copy()
        w = np.atleast_2d(solution.w.numpy())
        convex = features.classifier(w)
        setattr(self, f"convex_{_coef_name(convex)}", convex.coef)
        self.convex_intercept_, self.trust_ = convex.intercept, features.trust
        if spread is not None:
            gain = stages.LAST_GAIN if stages.is_small(features) else stages.FINE_GAIN
            w = stages.refiner(features, gain).descend(w, float(solution.lam), spread)[-1]
        classifier = features.classifier(w)
        self._keep(classifier)
        return classifier

    def _review(self, labels: np.ndarray, scores: np.ndarray, calibration: Calibration) -> None:
        """Judge the training labels by these scores of their rows."""
        belief = calibration.probabilities(scores)[np.arange(len(labels)), labels]
        self.suspect_scores_ = 1 - self.trust_ * belief
        self.suggested_labels_ = self.classes_[class_indices(scores)]

    def _keep(self, classifier: Classifier) -> None:
        """Set the attributes that prediction reads."""
        setattr(self, _coef_name(classifier), classifier.coef)
        self.intercept_ = classifier.intercept
        self.center_, self.scale_, self._codes_ = classifier.scaling
        if classifier.kernel is not None:
            self.landmarks_, self.gamma_ = classifier.kernel.landmarks, classifier.kernel.gamma

    def _scores(self, X: MatrixLike) -> np.ndarray:
        check_is_fitted(self)
        rows = canonical(validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False))
        scaling = Scaling(self.center_, self.scale_, self._codes_)
        if hasattr(self, "coef_"):
            return Classifier(self.coef_, self.intercept_, scaling, None).scores(rows)
        kernel = Kernel(self.kernel, self.gamma_, self.degree, self.coef0, self.landmarks_)
        return Classifier(self.dual_coef_, self.intercept_, scaling, kernel).scores(rows)


def _coef_name(classifier: Classifier) -> str:
    return "coef_" if classifier.kernel is None else "dual_coef_"
