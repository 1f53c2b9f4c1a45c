"""What the two estimators share: the final fit, prediction, and saving."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from rsvm_torch.labels import all_classes
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators import inputs, storage
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.features import Features, FeatureSettings
from rsvm_torch.linear.preprocessing.kernels import Kernel
from rsvm_torch.linear.preprocessing.training_set import TrainingSet, training_set
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.solving import SolverSettings
from rsvm_torch.migrations import estimators as migrations
from rsvm_torch.solver import SOLVERS
from rsvm_torch.solver.problem import check_settings
from rsvm_torch.solver.solution import Solution
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import MatrixLike, require_choice, require_one_order
from rsvm_torch.support.devices import on_host


class BaseConicSVC(inputs.ScoresTensors, BaseEstimator):
    """A fitted conic SVM. Subclasses decide how ``kappa`` or ``lam`` is chosen."""

    _model_: LinearModel

    @property
    def coef_(self) -> np.ndarray:
        if self._fitted().kernel is not None:
            raise AttributeError("Only a linear kernel has coef_. This model has dual_coef_.")
        return self._model_.coef

    @property
    def dual_coef_(self) -> np.ndarray:
        self._kernel()
        return self._model_.coef

    @property
    def landmarks_(self) -> Matrix:
        return self._kernel().landmarks

    @property
    def gamma_(self) -> float:
        return self._kernel().gamma

    @property
    def intercept_(self) -> np.ndarray:
        return self._fitted().intercept

    @property
    def center_(self) -> np.ndarray:
        return self._fitted().scaling.center

    @property
    def scale_(self) -> np.ndarray:
        return self._fitted().scaling.scale

    @property
    def missing_codes_(self) -> np.ndarray:
        """``(p,)`` the number, such as -999, that counts as missing in each column; NaN if none.

        Of a column with several, such as 98 and 99, it is the commonest.
        """
        return self._fitted().missing.codes[0].copy()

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

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_model_" in state:
            state["_model_"] = self._model_.state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrations.upgraded(state))
        if "_model_" in vars(self):
            self._model_ = LinearModel.from_state(vars(self)["_model_"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        tags.input_tags.allow_nan = self.kernel != "precomputed"
        return tags

    def _feature_settings(self) -> FeatureSettings:
        names = set(FeatureSettings._fields) - {"pool"}
        return FeatureSettings(**{name: getattr(self, name) for name in names})

    def _solver_settings(self) -> SolverSettings:
        return SolverSettings(self.solver, self.tol, self.max_iter)

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """Check the shared settings and forget the last fit; if this one fails, bring it back."""
        self._feature_settings().check()
        require_choice("solver", self.solver, SOLVERS)
        check_settings(self.tol, self.max_iter, "raise")
        before = dict(vars(self))
        for name in storage.fitted_attributes(vars(self)):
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
        self.trust_ = features.trust
        self.solution_ = solving.as_published(features, solution)
        self.n_iter_ = np.atleast_1d(self.solution_.n_iter.numpy()).copy()
        convex = features.model(np.atleast_2d(solution.w.numpy()))
        setattr(self, "convex_dual_coef_" if convex.kernel else "convex_coef_", convex.coef)
        self.convex_intercept_ = convex.intercept

    def _fitted(self) -> LinearModel:
        check_is_fitted(self)
        return self._model_

    def _kernel(self) -> Kernel:
        if (kernel := self._fitted().kernel) is None:
            raise AttributeError("This model is linear. It has coef_, and no kernel.")
        return kernel

    def _column_name(self, j: int) -> object:
        return self.feature_names_in_[j] if hasattr(self, "feature_names_in_") else j

    def _scores(self, X: MatrixLike) -> np.ndarray:
        model = self._fitted()
        rows = validate_data(self, inputs.with_nan(X), reset=False, **inputs.ACCEPTED)
        return model.scores(inputs.checked_new_rows(rows, model, self._column_name))
