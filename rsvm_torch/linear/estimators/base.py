"""What the two estimators share: the final fit, prediction, and saving."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rsvm_torch.labels import all_classes
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators import inputs, storage
from rsvm_torch.linear.preprocessing.classifier import Classifier
from rsvm_torch.linear.preprocessing.features import Features, FeatureSettings
from rsvm_torch.linear.preprocessing.kernels import Kernel
from rsvm_torch.linear.preprocessing.matrices import Scaling
from rsvm_torch.linear.preprocessing.missing_values import MissingValues
from rsvm_torch.linear.preprocessing.training_set import TrainingSet, training_set
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.solving import SolverSettings
from rsvm_torch.solver import SOLVERS
from rsvm_torch.solver.problem import check_settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.checks import MatrixLike, require_choice, require_one_order
from rsvm_torch.support.devices import on_host


class BaseConicSVC(inputs.ScoresTensors, BaseEstimator):
    """A fitted conic SVM. Subclasses decide how ``kappa`` or ``lam`` is chosen."""

    # A model of an earlier release may lack any of these. They hold the fields of MissingValues.
    _codes_: np.ndarray | None = None  # the codes, with the fill as a last row
    _marks_: tuple[np.ndarray, ...] | None = None  # both kinds of column, and the indicators' coef
    _further_codes_: np.ndarray | None = None

    @property
    def missing_codes_(self) -> np.ndarray:
        """``(p,)`` the number, such as -999, that counts as missing in each column; NaN if none.

        Of a column with several, such as 98 and 99, it is the commonest.
        """
        check_is_fitted(self)
        return self._classifier().missing.codes[0].copy()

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
        tags.input_tags.allow_nan = self.kernel != "precomputed"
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
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        verified_labels: ArrayLike | None = None,
    ) -> TrainingSet:
        """Check the arguments of ``fit``, and record the classes and the columns."""
        require_one_order(X=X, y=y, sample_weight=sample_weight, verified_labels=verified_labels)
        rows, labels = validate_data(self, inputs.with_nan(X), on_host(y), **inputs.ACCEPTED)
        rows = inputs.checked_rows(rows, self.kernel)
        check_classification_targets(labels)
        self.classes_ = all_classes(labels, verified_labels, len(labels))
        settings = self.class_weight, self.kernel == "precomputed", self.standardize
        return training_set(rows, labels, on_host(sample_weight), *settings, self.classes_)

    def _keep_solution(self, features: Features, solution: Solution) -> None:
        self.solution_ = solving.as_published(features, solution)
        self.n_iter_ = np.atleast_1d(self.solution_.n_iter.numpy()).copy()
        convex = features.classifier(np.atleast_2d(solution.w.numpy()))
        setattr(self, f"convex_{_coef_name(convex)}", convex.coef)
        self.convex_intercept_ = convex.intercept

    def _finish(self, features: Features, w: np.ndarray) -> None:
        """Predict with the weights ``w``."""
        self.trust_ = features.trust
        self._keep(features.classifier(w))

    def _keep(self, classifier: Classifier) -> None:
        """Set the attributes that prediction reads."""
        setattr(self, _coef_name(classifier), classifier.coef)
        self.intercept_ = classifier.intercept
        self.center_, self.scale_ = classifier.scaling
        missing = classifier.missing
        self._codes_ = np.vstack([missing.codes, missing.fill])
        self._marks_ = (missing.columns, missing.further_columns, classifier.indicator_coef)
        self._further_codes_ = missing.further_codes
        if classifier.kernel is not None:
            self.landmarks_ = classifier.kernel.landmarks
            self.gamma_ = classifier.kernel.gamma

    def _classifier(self) -> Classifier:
        """What ``_keep`` was given."""
        scaling = Scaling(self.center_, self.scale_)
        kernel = None
        if not hasattr(self, "coef_"):
            kernel = Kernel(self.kernel, self.gamma_, self.degree, self.coef0, self.landmarks_)
        coef = self.coef_ if kernel is None else self.dual_coef_
        indicator_coef = coef[:, :0] if self._marks_ is None else self._marks_[-1]
        missing = self._missing_values()
        return Classifier(coef, self.intercept_, indicator_coef, missing, scaling, kernel)

    def _missing_values(self) -> MissingValues:
        """Format 1 had no codes, format 2 no indicators, and format 3 one code for each column."""
        codes = np.full((1, len(self.center_)), np.nan)
        fill = self.center_
        if self._codes_ is not None:
            codes = self._codes_[:-1]
            fill = self._codes_[-1]
        columns = further_columns = np.zeros(0, int)
        if self._marks_ is not None:
            columns, further_columns, _ = self._marks_
        further_codes = self._further_codes_
        if further_codes is None:
            further_codes = codes[0, further_columns]
        return MissingValues(codes, fill, columns, further_columns, further_codes)

    def _column_name(self, j: int) -> object:
        return self.feature_names_in_[j] if hasattr(self, "feature_names_in_") else j

    def _scores(self, X: MatrixLike) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, inputs.with_nan(X), reset=False, **inputs.ACCEPTED)
        rows = inputs.checked_rows(rows, self.kernel)
        classifier = self._classifier()
        inputs.warn_of_codes_in_new_columns(self._column_name, classifier, rows)
        return classifier.scores(rows)


def _coef_name(classifier: Classifier) -> str:
    return "coef_" if classifier.kernel is None else "dual_coef_"
