"""The classifier whose settings and ingredients are chosen by cross-validation."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError

from rsvm_torch.checks import MatrixLike, Seed, require_choice
from rsvm_torch.estimators import results
from rsvm_torch.estimators.base import BaseConicSVC
from rsvm_torch.estimators.blend import Blend
from rsvm_torch.estimators.features import Features
from rsvm_torch.estimators.kernels import KernelFunction
from rsvm_torch.estimators.probabilities import Calibration
from rsvm_torch.estimators.scoring import make_scorer
from rsvm_torch.estimators.search import SVMS, Search, scored_rows
from rsvm_torch.estimators.splits import Splits, make_splits
from rsvm_torch.estimators.training_set import ClassWeight


class ConicSVCCV(BaseConicSVC):
    """``ConicSVC`` with its settings, and what is blended with it, chosen by cross-validation.

    By default the model is a weighted mean of refined SVMs, logistic models that allow for random
    labels, and discriminants, which resist systematic mistakes. It is one linear model. With
    ``refine=True``, ``refine=False`` or a list of ``kappas`` it is the best SVM alone (the paper's
    Appendix C).

    It takes ``ConicSVC``'s other arguments and has its attributes, but computes ``suspect_scores_``
    and ``suggested_labels_`` out of fold. Validation rows that the screen rejects are left out of
    the scores, so that a model gains nothing by fitting outliers.

    Args:
        kappas: the budgets to try, or how many. A number spreads that many penalties around the
            default ``lam``, and skips those that lie beyond where validation has turned.
        cv: the number of shuffled stratified folds, a splitter, or a list of splits. A number keeps
            copies of a row together, and falls if the classes are too small for it.
        scoring: a scikit-learn scorer or its name. The default is accuracy, weighted as in the fit.
        n_jobs: how many folds joblib runs at once.
        random_state: seeds the folds, and a kernel's landmarks.
        refine: ``"auto"`` blends. With a list of ``kappas`` it refines, unless the convex solution
            is better by more than two standard errors.
        progress: show a progress bar.

    Attributes:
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
        self.kappas, self.cv, self.scoring, self.refine = kappas, cv, scoring, refine
        self.n_jobs, self.progress = n_jobs, progress
        self.kernel, self.gamma, self.degree, self.coef0 = kernel, gamma, degree, coef0
        self.n_components, self.random_state = n_components, random_state
        self.fit_intercept, self.standardize, self.screen = fit_intercept, standardize, screen
        self.class_weight = class_weight
        self.solver, self.tol, self.max_iter = solver, tol, max_iter

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate, then fit all of ``X``. ``groups`` goes to the splitter."""
        with self._refitting():
            require_choice("refine", self.refine, SVMS)
            data = self._training_set(X, y, sample_weight)
            features = Features(data, self._feature_settings())
            scored = scored_rows(data, features)
            splits = make_splits(self.cv, data, groups, scored, self.random_state)
            settings = make_scorer(self, data), self._feature_settings(), self._solver_settings()
            search = Search(self.kappas, self.refine, splits, *settings, self.n_jobs, self.progress)
            blend = search.run(data, features)
            self._adopt(blend)
            self._review(data.labels, blend.scores, blend.calibration)
        return self

    def predict_proba(self, X: MatrixLike) -> np.ndarray:
        """``(n, n_classes)`` probabilities of the true label, which agree with ``predict``."""
        scores = self._scores(X)
        return Calibration(*self._calibration_).probabilities(scores)

    def predict_log_proba(self, X: MatrixLike) -> np.ndarray:
        """The logarithm of ``predict_proba``."""
        return np.log(self.predict_proba(X))

    def __getattribute__(self, name: str) -> object:
        """Say why an old model lacks probabilities. The error is also an ``AttributeError``."""
        asked = name in ("predict_proba", "predict_log_proba")
        if asked and "solution_" in vars(self) and "_calibration_" not in vars(self):
            raise NotFittedError(
                f"This model was saved without probabilities; refit it to use {name}."
            )
        return super().__getattribute__(name)

    def _adopt(self, blend: Blend) -> None:
        """Predict with ``blend``, and report how it came about."""
        (solution, kappas), choice = blend.solved, blend.choice
        self._finish(blend.features, solution, blend.weights)
        self._calibration_, self.blend_ = tuple(blend.calibration), blend.by_kind()
        self.kappa_, self.refine_ = float(kappas[choice.point]), choice.family != "convex"
        rows = results.listed(blend.trials, choice)
        self.cv_results_, self.best_index_ = (
            results.table(blend.trials, rows, kappas),
            rows.index(choice),
        )
        self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
