"""What the two estimators share: one fit at given settings, prediction, and saving."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any, Self

import numpy as np
import scipy.special
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from rsvm_torch.checks import require_choice, require_count, require_positive
from rsvm_torch.estimators import storage
from rsvm_torch.estimators.features import Features
from rsvm_torch.estimators.kernels import KERNELS, kernel_matrix
from rsvm_torch.estimators.refinement import refined
from rsvm_torch.estimators.training_set import TrainingSet, dense
from rsvm_torch.problem import class_budgets
from rsvm_torch.solution import Solution
from rsvm_torch.solvers.dispatch import solve_reproducibly

LEAST_SHARE = 1e-3  # a class with less of the weight would get a budget too small to certify
PREDICTION_ROWS = 4096  # at a time, which bounds the memory of a kernel matrix


def class_indices(scores: np.ndarray) -> np.ndarray:
    """The index of the class that each row's scores choose."""
    return (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)


class BaseConicSVC(ClassifierMixin, BaseEstimator):
    """A fitted conic SVM. Subclasses decide how ``kappa`` or ``lam`` is chosen."""

    def decision_function(self, X: Any) -> np.ndarray:
        """``(n,)`` scores that are positive for ``classes_[1]``, or ``(n, n_classes)`` scores."""
        check_is_fitted(self)
        return self._scores(
            validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        )

    def predict(self, X: Any) -> np.ndarray:
        """The class of each row."""
        scores = self.decision_function(X)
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

    @contextmanager
    def _refitting(self) -> Iterator[None]:
        """Check the shared settings and forget the last fit; if this one fails, bring it back."""
        if not callable(self.kernel):
            require_choice("kernel", self.kernel, KERNELS)
        if self.gamma not in ("scale", "auto"):
            require_positive("gamma (unless 'scale' or 'auto')", self.gamma)
        if self.n_components is not None:
            require_count("n_components", self.n_components)
        require_count("degree", self.degree)
        for name in ("fit_intercept", "standardize", "screen"):
            require_choice(name, getattr(self, name), (True, False))

        before = dict(vars(self))
        for name in storage.fitted_attributes(self):
            delattr(self, name)
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _features(self, data: TrainingSet) -> Features:
        return Features(self, data.X, data.labels, data.sample_weight * (data.weight > 0))

    def _solve(
        self, data: TrainingSet, features: Features, method: Callable[..., Solution], **form: Any
    ) -> Solution:
        settings = {"solver": self.solver, "tol": self.tol, "max_iter": self.max_iter}
        weight = data.weight * features.trust
        if len(data.classes) > 2 and form["kappa"] is not None:
            shares = torch.from_numpy((data.signs > 0) @ weight / weight.sum())
            form["kappa"] = class_budgets(form["kappa"], shares.clamp(LEAST_SHARE, 1 - LEAST_SHARE))
        return method(features.rows, data.signs, sample_weight=weight, **settings, **form)

    def _weights(
        self, data: TrainingSet, features: Features, solution: Solution, refine: bool
    ) -> np.ndarray:
        if not refine:
            return solution.w.numpy()
        return refined(features, data.signs, data.weight * features.trust, solution)

    def _fit_at(self, data: TrainingSet, features: Features, refine: bool, **form: Any) -> None:
        self.classes_ = data.classes
        self.solution_ = self._solve(data, features, solve_reproducibly, **form)
        self.n_iter_ = np.atleast_1d(self.solution_.n_iter.numpy())
        W = self._weights(data, features, self.solution_, refine)
        self.__dict__.update(features.classifier(np.atleast_2d(W)))
        convex = features.classifier(np.atleast_2d(self.solution_.w.numpy()))
        for name in {"coef_", "dual_coef_", "intercept_"} & convex.keys():
            setattr(self, f"convex_{name}", convex[name])

        scores = self._scores(data.X)
        scores = np.column_stack([-scores, scores]) if scores.ndim == 1 else scores
        belief = scipy.special.softmax(scores, 1)[np.arange(len(scores)), data.labels]
        self.trust_, self.suspect_scores_ = features.trust, 1 - features.trust * belief

    def _candidate(self, data: TrainingSet, features: Features, W: np.ndarray) -> Self:
        """A copy that predicts with ``W``, for a scorer."""
        model = copy.copy(self)
        model.__dict__.pop("feature_names_in_", None)
        model.__dict__.update(features.classifier(np.atleast_2d(W)))
        model.classes_, model.n_features_in_ = data.classes, data.X.shape[1]
        return model

    def _scores(self, X: Any) -> np.ndarray:
        if hasattr(self, "coef_"):
            scores = X @ self.coef_.T
        else:
            blocks = gen_batches(X.shape[0], PREDICTION_ROWS)
            rows = ((dense(X[block]) - self.center_) / self.scale_ for block in blocks)
            kernels = (kernel_matrix(self, self.gamma_, Z, self.landmarks_) for Z in rows)
            scores = np.vstack([K @ self.dual_coef_.T for K in kernels])
        scores = scores + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores
