"""The linear model on top of everything: ``ConicSVCCV``, with what the classifier needs of it."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from rsvm_torch.labels import GivenLabels, Judge
from rsvm_torch.labels.calibration import for_soft_labels
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators.cv import ConicSVCCV
from rsvm_torch.linear.estimators.inputs import warn_of_codes
from rsvm_torch.linear.estimators.judging import consult
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search.blend import Blend
from rsvm_torch.linear.search.scope import WITHOUT_SVMS, Scope
from rsvm_torch.linear.search.search import Search
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import MatrixLike

# The certified solve holds sixteen arrays of rows times classes, which for a thousand classes and
# 10,000 rows take 1.3 GB. Beyond this many, the model is a logistic one that allows for noise.
MOST_SVM_CLASSES = 200

# It trains the encoders on what the judge believes, and returns the rows with new embeddings.
Retrain = Callable[[Judge], Matrix]


class HeldOut(NamedTuple):
    """What the folds made of the training rows."""

    judge: Judge
    predicted: np.ndarray  # (n,) class indices
    trust: np.ndarray


class LinearPart(ConicSVCCV):
    """It keeps nothing about its training rows, and reports nothing about its search."""

    _retrain: Retrain | None = None

    def fit_and_judge(
        self,
        X: MatrixLike,
        labels: GivenLabels,
        names: Sequence[str],
        retrain: Retrain | None,
        groups: np.ndarray | None,
    ) -> HeldOut:
        """Fit the known rows to class indices. ``names`` has each feature's column, if any."""
        verified = labels.checks
        data = self._training_set(X, labels.y, None, np.where(verified < 0, np.nan, verified))
        self._names_, self._name_of_ = np.unique(np.array(names, str), return_inverse=True)
        self._retrain = retrain
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # nobody chose the folds
            judge = self._fit_and_consult(data, verified, groups)
        scores, trust = self._held_out, self.trust_
        del self._retrain, self._held_out, self.trust_
        if judge.has_verified_rows:
            beliefs = judge.verdict.model.probabilities
            self._calibration_ = tuple(for_soft_labels(scores, beliefs))
        warn_of_codes(self._column_name, self._missing_values().codes, advice="")
        return HeldOut(judge, class_indices(scores), trust)

    def _column_name(self, j: int) -> object:
        return str(self._names_[self._name_of_[j]]) if len(self._names_) else j

    def _scope(self) -> Scope:
        return super()._scope() if len(self.classes_) <= MOST_SVM_CLASSES else WITHOUT_SVMS

    def _final_rows(
        self, data: TrainingSet, features: Features, preliminary: Search, judge: Judge
    ) -> tuple[TrainingSet, Features]:
        """Short searches on the frozen embeddings give the labels that the encoders train on."""
        if self._retrain is None:
            return super()._final_rows(data, features, preliminary, judge)
        consult(judge, preliminary.run(data, features))
        if judge.has_verified_rows:
            consult(judge, preliminary.run(*self._corrected(data, judge)))
        X = self._retrain(judge)
        data = data._replace(
            X=scipy.sparse.csr_array(X) if scipy.sparse.issparse(data.X) else dense(X)
        )
        if judge.has_verified_rows:
            return self._corrected(data, judge)
        return data, Features(data, self._feature_settings())

    def _report_on_search(self, blend: Blend) -> None:
        self._held_out = blend.scores
