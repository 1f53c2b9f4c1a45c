"""Judge the labels of the classifier's rows, and fit the model on top of them."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from rsvm_torch.classifier import nonlinear
from rsvm_torch.classifier.ensemble import Ensemble
from rsvm_torch.labels import GivenLabels, Judge
from rsvm_torch.labels.calibration import for_soft_labels
from rsvm_torch.labels.noise import FLEXIBLE_DOUBT, for_prediction, shows_noise
from rsvm_torch.linear.estimators.inputs import checked_rows
from rsvm_torch.linear.preprocessing.groups import together
from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.linear.preprocessing.training_set import ClassWeight, TrainingSet, training_set
from rsvm_torch.linear.search.judging import consult, corrected, show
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


class Settings(NamedTuple):
    """Those of the classifier that bear on its model."""

    class_weight: ClassWeight
    may_be_nonlinear: bool
    seed: Seed
    progress: bool


class Learned(NamedTuple):
    """The model, and what the folds made of the training rows."""

    model: Ensemble
    scores: np.ndarray  # (n, K) out of fold
    trust: np.ndarray  # (n,) the outlier filter's factors


class Learner:
    """The rows that have a label of either kind, their folds, and what is believed of them."""

    def __init__(
        self,
        rows: Matrix,
        contents: np.ndarray,
        labels: GivenLabels,
        groups: np.ndarray | None,
        settings: Settings,
    ) -> None:
        """``contents`` has a hash of each of the ``rows``."""
        self._known = labels.known
        self._is_balanced = settings.class_weight == "balanced"
        self._data = data = training_set(
            checked_rows(rows[self._known], "linear"),
            labels.y,
            class_weight=_by_index(settings.class_weight, labels.classes),
            classes=np.arange(len(labels.classes)),
        )
        self._groups = together(data.originals, groups)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")  # nobody chose the folds
            splits = make_splits(FOLDS, data, groups, settings.seed)
            self._nonlinear_splits = make_splits(nonlinear.FOLDS, data, groups, settings.seed)
        scope = SCOPE if len(labels.classes) <= MOST_SVM_CLASSES else WITHOUT_SVMS
        self._search = Search(scope, splits, progress=settings.progress)
        is_suited = scope.has_svms and len(splits) > 1 and nonlinear.suits(data, self._groups)
        self._is_nonlinear = settings.may_be_nonlinear and is_suited
        self.judge = Judge(
            data.labels,
            labels.checks,
            data.originals,
            settings.seed,
            contents=contents[self._known],
            is_useful=labels.has_given,
        )

    def judge_labels(self, for_fine_tuning: bool) -> None:
        """Short searches give the labels to train on. Without a use for those, there are none."""
        search = self._search.preliminary()
        if self.judge.has_verified_rows or for_fine_tuning:
            self._consult(search, self._data)
        if self.judge.has_verified_rows and for_fine_tuning:
            self._consult(search, self._believed())

    def replace_rows(self, rows: Matrix) -> None:
        """Take new features for all the rows, known or not."""
        convert = scipy.sparse.csr_array if scipy.sparse.issparse(self._data.X) else dense
        self._data = self._data._replace(X=convert(rows[self._known]))

    def fit(self) -> Learned:
        learned = self._learn(self._search, self._believed())
        if not self.judge.has_verified_rows:
            return learned
        calibration = for_soft_labels(learned.scores, self.judge.verdict.model.probabilities)
        return learned._replace(model=learned.model._replace(calibration=calibration))

    def _consult(self, search: Search, data: TrainingSet) -> None:
        """Only the nonlinear members need the linear model's fit to all the rows."""
        if self._is_nonlinear:
            self._learn(search, data)
        else:
            consult(self.judge, search, data)

    def _learn(self, search: Search, data: TrainingSet) -> Learned:
        """Fit a model, and show the judge its held-out scores."""
        blend = search.run(data)
        model = Ensemble(blend.model, blend.calibration)
        scores = blend.scores
        if self._is_nonlinear:
            model, scores = nonlinear.with_nonlinear(
                model, scores, data, self._nonlinear_splits, self._groups, self.judge.random
            )
        trust = blend.features.trust
        if not model.members:
            show(self.judge, blend.comparable_scores, data, trust)
            return Learned(model, scores, trust)
        # A flexible model fits the floor of random labels as if it were part of the truth.
        is_noisy = shows_noise(blend.scores, data.labels, blend.evidence)
        show(self.judge, scores, data, trust, is_noisy)
        calibration = for_prediction(scores, data.labels, blend.evidence, FLEXIBLE_DOUBT, is_noisy)
        return Learned(model._replace(calibration=calibration), scores, trust)

    def _believed(self) -> TrainingSet:
        """Only verified rows correct the labels."""
        if not self.judge.has_verified_rows:
            return self._data
        data = corrected(self._data, self.judge, self._is_balanced)
        return data._replace(relabel=self.judge.beliefs_without)


def _by_index(class_weight: ClassWeight, classes: np.ndarray) -> ClassWeight:
    if not isinstance(class_weight, Mapping):
        return class_weight
    known = classes.tolist()
    if unknown := [label for label in class_weight if label not in known]:
        raise ValueError(f"class_weight names {unknown}, but the classes are {known}.")
    return {k: class_weight.get(label, 1.0) for k, label in enumerate(known)}
