"""The classifier whose settings and ingredients are chosen by cross-validation."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from rsvm_torch.labels import Judge, verified_indices
from rsvm_torch.labels.shares import noise_rate
from rsvm_torch.linear.estimators.base import BaseConicSVC
from rsvm_torch.linear.estimators.inputs import warn_of_codes
from rsvm_torch.linear.estimators.scoring import make_scorer
from rsvm_torch.linear.preprocessing.duplicates import row_hashes
from rsvm_torch.linear.preprocessing.kernels import KernelFunction
from rsvm_torch.linear.preprocessing.training_set import ClassWeight, TrainingSet
from rsvm_torch.linear.search import cv_results
from rsvm_torch.linear.search.blend import Blend
from rsvm_torch.linear.search.judging import consult, corrected
from rsvm_torch.linear.search.scope import SVMS, scope_of
from rsvm_torch.linear.search.search import Search
from rsvm_torch.linear.search.splits import Splits, make_splits
from rsvm_torch.support.checks import (
    MatrixLike,
    Seed,
    require_choice,
    require_count,
    require_one_order,
)
from rsvm_torch.support.devices import on_host


class ConicSVCCV(BaseConicSVC):
    """``ConicSVC`` with its settings, and what is blended with it, chosen by cross-validation.

    By default the model is a weighted mean of refined SVMs, logistic models that allow for random
    labels, and discriminants, which resist systematic mistakes. It is one linear model. With
    ``refine=True``, ``refine=False`` or a list of ``kappas`` it is the best SVM alone (the paper's
    Appendix C).

    It takes ``ConicSVC``'s other arguments and has its attributes, but computes ``suspect_scores_``
    and ``suggested_labels_`` out of fold.

    Args:
        kappas: the budgets to try, or how many. A number spreads that many penalties around the
            default ``lam``, and skips those that lie beyond where validation has turned.
        cv: the number of shuffled stratified folds, a splitter, or a list of splits. A number keeps
            duplicates of a row together, and ``groups`` too. It falls if the classes are too small.
        scoring: a scikit-learn scorer or its name. The default is accuracy, weighted as in the fit.
        n_jobs: how many folds joblib runs at once.
        random_state: seeds the folds, and a kernel's landmarks.
        refine: ``"auto"`` blends. With a list of ``kappas`` it refines, unless the convex solution
            is better by more than two standard errors.
        progress: show a progress bar.

    Attributes:
        label_probabilities_: ``(n, n_classes)`` the probability of each true label, given the
            training row, its label and the verified rows. ``suggested_labels_`` is its likeliest
            class. Without verified rows it allows only for mistakes that look random.
        noise_rate_: the share of ``y`` that is wrong. Without verified rows it counts only
            mistakes that look random.
        noise_rate_interval_: ``(2,)`` a 90% interval for that share; 0 to 1 until rows are checked.
        blend_: the shares of ``"svm"``, ``"logistic"`` and ``"discriminant"`` in the model.
        kappa_: the budget of the best SVM, which ``solution_`` solves.
        refine_: whether that SVM is refined.
        best_score_: its mean validation score.
        best_index_: its row in ``cv_results_``.
        cv_results_: a row for each SVM that every fold tried, in the columns ``param_kappa``,
            ``param_lam`` (the folds' median), ``param_refine``, ``param_spread`` (how far the
            refined rows are refined), ``split<k>_test_score``, ``mean_test_score``,
            ``std_test_score``, ``rank_test_score`` and ``max_gap`` (how exactly the folds were
            solved). If ``kappas`` is a number, the budgets of the other rows are estimates. An
            infeasible budget scores NaN.
    """

    def __init__(
        self,
        kappas: int | ArrayLike = 8,
        cv: Splits = 5,
        scoring: str | Callable[..., float] | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        *,
        refine: bool | str = "auto",
        progress: bool = False,
        kernel: KernelFunction = "linear",
        fit_intercept: bool = True,
        standardize: bool = True,
        screen: bool = True,
        class_weight: ClassWeight = None,
        solver: str = "auto",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 1.0,
        n_components: int | None = 500,
        tol: float = 1e-6,
        max_iter: int = 1000,
    ) -> None:
        self.kappas = kappas
        self.cv = cv
        self.scoring = scoring
        self.refine = refine
        self.n_jobs = n_jobs
        self.progress = progress
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.n_components = n_components
        self.random_state = random_state
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.screen = screen
        self.class_weight = class_weight
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        verified_labels: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate, then fit all of ``X``.

        Args:
            X: ``(n, p)`` rows, dense or sparse, with NaN for a missing value.
            y: ``(n,)`` the labels as they came, right or wrong.
            sample_weight: ``(n,)`` non-negative weights.
            groups: ``(n,)`` rows of one group stay in one fold. A splitter gets them instead.
            verified_labels: ``(n,)`` the right label where somebody has checked the row, and
                ``None`` or NaN elsewhere. They also show how the other labels go wrong, and a
                duplicate of a verified row takes its label. One that ``y`` lacks is a new class.
        """
        with self._refitting():
            require_choice("refine", self.refine, SVMS)
            require_one_order(X=X, y=y, groups=groups)
            data = self._training_set(X, y, sample_weight, verified_labels)
            verified = verified_indices(verified_labels, data.classes, len(data.labels))
            judge = self._fit_and_consult(data, verified, on_host(groups))
            self._report_on_labels(judge)
        warn_of_codes(self._column_name, self._model_.missing.codes)
        return self

    def rows_to_check(self, n: int) -> np.ndarray:
        """The indices of ``n`` training rows to verify next, or of all that are left.

        Every other one has an uncertain label, and the rest are random, which teaches more about
        the other labels than the top suspects do. Pass what you find to ``fit``, and ask again.
        """
        require_count("n", n, least=0)
        message = "This %(name)s has no rows to check: it is unfitted, or was saved without them."
        check_is_fitted(self, "_check_order_", msg=message)
        return self._check_order_[:n].copy()

    def _is_calibrated(self) -> bool:
        if "_model_" in vars(self) and self._model_.calibration is None:
            raise NotFittedError("This model was saved without probabilities; refit it.")
        return True

    @available_if(_is_calibrated)
    def predict_proba(self, X: MatrixLike) -> np.ndarray:
        """``(n, n_classes)`` probabilities of the true label, which agree with ``predict``."""
        scores = self._scores(X)
        assert self._model_.calibration is not None
        return self._model_.calibration.probabilities(scores)

    @available_if(_is_calibrated)
    def predict_log_proba(self, X: MatrixLike) -> np.ndarray:
        """The logarithm of ``predict_proba``."""
        return np.log(self.predict_proba(X))

    def _fit_and_consult(
        self, data: TrainingSet, verified: np.ndarray, groups: ArrayLike | None
    ) -> Judge:
        """Fit the model. Its searches, which are large, are let go before the labels are judged."""
        search = self._search(data, groups)
        judge = Judge(
            data.labels,
            verified,
            data.originals,
            self.random_state,
            contents=row_hashes(data.X),
            is_useful=data.weight > 0,
        )
        if judge.has_verified_rows:
            consult(judge, search.preliminary(), data)
            data = corrected(data, judge, balanced=self.class_weight == "balanced")
        self._adopt(consult(judge, search, data))
        return judge

    def _search(self, data: TrainingSet, groups: ArrayLike | None) -> Search:
        return Search(
            scope=scope_of(self.kappas, self.refine),
            splits=make_splits(self.cv, data, groups, self.random_state),
            scorer=make_scorer(self, data),
            feature_settings=self._feature_settings(),
            solver_settings=self._solver_settings(),
            n_jobs=self.n_jobs,
            progress=self.progress,
        )

    def _adopt(self, blend: Blend) -> None:
        """Predict with ``blend``, and report how it came about."""
        self._model_ = blend.model
        self.blend_ = blend.by_kind()
        solution, kappas = blend.solved
        choice = blend.choice
        self._keep_solution(blend.features, solution)
        self.kappa_ = float(kappas[choice.point])
        self.refine_ = choice.family != "convex"
        rows = cv_results.listed(blend.trials, choice)
        self.cv_results_ = cv_results.table(blend.trials, rows, kappas)
        self.best_index_ = rows.index(choice)
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])

    def _report_on_labels(self, judge: Judge) -> None:
        model, self.suspect_scores_ = judge.verdict
        self.label_probabilities_ = model.probabilities
        self.suggested_labels_ = self.classes_[model.probabilities.argmax(1)]
        self.noise_rate_, self.noise_rate_interval_ = noise_rate(judge)
        self._check_order_ = judge.check_order()
        self._given_ = model.given
