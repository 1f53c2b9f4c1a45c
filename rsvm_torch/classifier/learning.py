"""Judge the labels of the classifier's rows, and fit the model on top of them."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from rsvm_torch.labels import GivenLabels, Judge
from rsvm_torch.labels.calibration import for_soft_labels
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators.inputs import checked_rows
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.linear.preprocessing.training_set import ClassWeight, TrainingSet, training_set
from rsvm_torch.linear.search.judging import consult, corrected
from rsvm_torch.linear.search.scope import WITHOUT_SVMS, Scope
from rsvm_torch.linear.search.search import Search
from rsvm_torch.linear.search.splits import make_splits
from rsvm_torch.support.arrays import Matrix
from rsvm_torch.support.checks import Seed

# The certified solve holds sixteen arrays of rows times classes, which for a thousand classes and
# 10,000 rows take 1.3 GB. Beyond this many, the model is a logistic one that allows for noise.
MOST_SVM_CLASSES = 200
FOLDS = 5
SCOPE = Scope(kappas=8)


class Learned(NamedTuple):
    """The model, and what the folds made of the training rows."""

    model: LinearModel
    predicted: np.ndarray  # (n,) class indices, out of fold
    trust: np.ndarray  # (n,) the outlier filter's factors


class Learner:
    """The rows that have a label of either kind, their folds, and what is believed of them."""

    def __init__(
        self,
        rows: Matrix,
        labels: GivenLabels,
        groups: np.ndarray | None,
        class_weight: ClassWeight,
        seed: Seed,
        progress: bool,
    ) -> None:
        self._known = labels.known
        self._is_balanced = class_weight == "balanced"
        self._data = training_set(
            checked_rows(rows[self._known], "linear"),
            labels.y,
            class_weight=_by_index(class_weight, labels.classes),
            classes=np.arange(len(labels.classes)),
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # nobody chose the folds
            splits = make_splits(FOLDS, self._data, groups, seed)
        scope = SCOPE if len(labels.classes) <= MOST_SVM_CLASSES else WITHOUT_SVMS
        self._search = Search(scope, splits, progress=progress)
        self.judge = Judge(self._data.labels, labels.checks, self._data.originals, seed)

    def judge_labels(self, for_fine_tuning: bool) -> None:
        """Short searches give the labels to train on. Without a use for those, there are none."""
        search = self._search.preliminary()
        if self.judge.has_verified_rows or for_fine_tuning:
            consult(self.judge, search, self._data)
        if self.judge.has_verified_rows and for_fine_tuning:
            consult(self.judge, search, self._believed())

    def replace_rows(self, rows: Matrix) -> None:
        """Take new features for all the rows, known or not."""
        convert = scipy.sparse.csr_array if scipy.sparse.issparse(self._data.X) else dense
        self._data = self._data._replace(X=convert(rows[self._known]))

    def fit(self) -> Learned:
        blend = consult(self.judge, self._search, self._believed())
        learned = Learned(blend.model, class_indices(blend.scores), blend.features.trust)
        scores = blend.scores
        del blend  # which is large, like the verdict
        if not self.judge.has_verified_rows:
            return learned
        calibration = for_soft_labels(scores, self.judge.verdict.model.probabilities)
        return learned._replace(model=learned.model._replace(calibration=calibration))

    def _believed(self) -> TrainingSet:
        """Only verified rows correct the labels."""
        if not self.judge.has_verified_rows:
            return self._data
        return corrected(self._data, self.judge, self._is_balanced)


def _by_index(class_weight: ClassWeight, classes: np.ndarray) -> ClassWeight:
    if not isinstance(class_weight, Mapping):
        return class_weight
    known = classes.tolist()
    if unknown := [label for label in class_weight if label not in known]:
        raise ValueError(f"class_weight names {unknown}, but the classes are {known}.")
    return {k: class_weight.get(label, 1.0) for k, label in enumerate(known)}
