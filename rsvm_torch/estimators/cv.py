"""The classifier with ``kappa`` and the refinement chosen by cross-validation."""

import copy
import inspect
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Self, TypeAlias

import numpy as np
import scipy.stats
from joblib.parallel import get_active_backend
from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.metrics import check_scoring
from sklearn.model_selection import BaseCrossValidator, StratifiedKFold, check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from rsvm_torch.checks import MatrixLike, Seed, require_choice
from rsvm_torch.errors import InfeasibleError
from rsvm_torch.estimators import stages
from rsvm_torch.estimators.base import BaseConicSVC
from rsvm_torch.estimators.classifier import Classifier
from rsvm_torch.estimators.features import Features
from rsvm_torch.estimators.folds import Fold, Scorer, Validation, out_of_fold
from rsvm_torch.estimators.kernels import KernelFunction
from rsvm_torch.estimators.paths import paths
from rsvm_torch.estimators.probabilities import Calibration, calibrate
from rsvm_torch.estimators.selection import Choice, choose
from rsvm_torch.estimators.stages import Strength
from rsvm_torch.estimators.training_set import ClassWeight, TrainingSet
from rsvm_torch.solvers.native.refinement import SPREADS, WIDE

Splits: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None

STAGES = {"auto": (None, *SPREADS), True: SPREADS, False: (None,)}  # by refine
SCORED_TRUST = 0.5  # a validation row that the screen trusts less than this is not scored


class ConicSVCCV(BaseConicSVC):
    """``ConicSVC`` along a path of ``kappa`` (the paper's Appendix C), refitted at the best point.

    It takes ``ConicSVC``'s other arguments and has its attributes, but computes ``suspect_scores_``
    and ``suggested_labels_`` out of fold. Validation rows that the screen rejects are left out of
    the scores, so that a model gains nothing by fitting outliers.

    Args:
        kappas: the budgets to try, or how many. A number spreads that many penalties around the
            default ``lam``. The folds are solved at those, and the budgets are what they spend on
            all the rows.
        cv: the number of shuffled stratified folds, a splitter, or a list of splits.
        scoring: a scikit-learn scorer or its name. The default is accuracy, weighted as in the fit.
        n_jobs: how many folds joblib runs at once.
        random_state: seeds the folds, and a kernel's landmarks.
        refine: ``"auto"`` refines unless validation shows that the convex solution is better by
            more than two standard errors. Validation also chooses how far to refine.
        progress: show a progress bar.

    Attributes:
        kappa_: the chosen budget. Ties go to the one nearest the default ``lam``, and with the
            default scoring so do leads that are small beside their standard error.
        refine_: whether the final model is refined.
        best_score_: its mean validation score.
        best_index_: its row in ``cv_results_``.
        cv_results_: columns ``param_kappa``, ``param_lam`` (the folds' median), ``param_refine``,
            ``param_spread`` (how far the refined rows are refined), ``split<k>_test_score``,
            ``mean_test_score``, ``std_test_score``, ``rank_test_score`` and ``max_gap`` (how
            exactly the folds were solved). An infeasible budget scores NaN.
    """

    def __init__(
        self,
        kappas: int | ArrayLike = 12,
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
            require_choice("refine", self.refine, STAGES)
            data = self._training_set(X, y, sample_weight)
            features, unit = Features(data, self._feature_settings()), data.unit_weight()
            path, folds, choice = self._search(data, features, unit, groups)
            solver, spreads = self._solver_settings(), STAGES[self.refine]
            if path.lam is None:
                kappas = np.asarray(path.kappa)
                solution = stages.solve_once(features, Strength(kappa=kappas[choice.point]), solver)
            else:
                kappas = stages.spent(features, stages.solve_path(features, path, solver))
                solution = stages.solve_as_budget(features, np.take(path.lam, choice.point), solver)
                kappas[choice.point] = stages.spent(features, solution)
            self._report(folds, kappas, spreads, choice)
            classifier = self._finish(features, solution, spreads[choice.stage])

            calibration = _calibration(folds, choice, features, unit)
            self._calibration_ = tuple(calibration)
            scores, held_out = out_of_fold(folds, choice.stage, choice.point, len(data.labels))
            if not held_out.all():
                scores[~held_out] = classifier.scores(data.X[~held_out])
            self._review(data.labels, scores, calibration)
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

    def _search(
        self, data: TrainingSet, features: Features, unit: float, groups: ArrayLike | None
    ) -> tuple[Strength, list[Fold], Choice]:
        """Run the folds along the path, and choose. A weight of ``unit`` counts as one row."""
        scored = (features.trust >= SCORED_TRUST * features.trust.max()) & (data.weight > 0)
        splits, scorer = self._splits(data, groups, scored), self._scorer(data, unit)
        tested = np.unique(np.concatenate([test for _, test in splits]))
        n_rows = None if scorer else (data.weight * scored)[tested].sum() / unit
        lam, spreads = stages.default_lam(features) / unit, STAGES[self.refine]
        n_weights = features.rows.shape[1] * features.n_classes
        settings = self._feature_settings(), self._solver_settings()
        for path in paths(self.kappas, lam, data.weight.sum() / unit / n_weights):
            folds = self._run(Validation(data, scored, path, spreads, scorer, *settings), splits)
            choice = choose(folds, spreads, lam, WIDE, n_rows)
            noise = _calibration(folds, choice, features, unit).noise
            choice = choose(folds, spreads, lam, stages.default_spread(features, noise), n_rows)
            if choice.point > 0:
                break
        return path, folds, choice

    def _splits(
        self, data: TrainingSet, groups: ArrayLike | None, scored: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        if self.cv is None or isinstance(self.cv, Integral):
            n_folds = 5 if self.cv is None else self.cv
            splitter = StratifiedKFold(n_folds, shuffle=True, random_state=self.random_state)
        else:
            splitter = check_cv(self.cv)
        rows = np.arange(len(data.labels))
        splits = splitter.split(
            data.X, data.classes[data.labels], *([] if groups is None else [groups])
        )
        checked = [(rows[train], rows[test]) for train, test in splits]
        usable = [
            (train, test)
            for train, test in checked
            if data.weight[train].any() and scored[test].any()
        ]
        if not usable:
            raise ValueError("cv must give a split with weighted rows to train on and to score.")
        return usable

    def _scorer(self, data: TrainingSet, unit: float) -> Scorer | None:
        """Like ``GridSearchCV``, pass the weights to a scorer that takes them, or else warn."""
        if self.scoring is None:
            return None
        scorer, weighted = check_scoring(self, self.scoring), (data.sample_weight != 1).any()
        metric = getattr(scorer, "_score_func", scorer)
        parameters = inspect.signature(metric).parameters.values()
        if weighted and not any(
            p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters
        ):
            weighted = False
            warnings.warn(
                f"scoring={self.scoring!r} takes no sample_weight, so the validation scores are "
                "not weighted.",
                stacklevel=4,
            )
        return partial(self._score, scorer, weighted, unit)

    def _score(
        self,
        scorer: Callable[..., float],
        weighted: bool,
        unit: float,
        classifier: Classifier,
        data: TrainingSet,
    ) -> float:
        """Hand the scorer a copy of this estimator that predicts with ``classifier``."""
        model = copy.copy(self)
        model.__dict__.pop("feature_names_in_", None)
        model._keep(classifier)
        model.n_features_in_ = data.X.shape[1]
        model._calibration_ = tuple(
            calibrate(classifier.scores(data.X), data.labels, data.weight / unit)
        )
        options = {"sample_weight": data.sample_weight} if weighted else {}
        return scorer(model, data.X, data.classes[data.labels], **options)

    def _run(
        self, validation: Validation, splits: list[tuple[np.ndarray, np.ndarray]]
    ) -> list[Fold]:
        validation.require_room(sum(len(test) for _, test in splits))
        streams = get_active_backend()[0].supports_return_generator
        parallel = Parallel(self.n_jobs, return_as="generator" if streams else "list")
        results = parallel(delayed(validation.run)(*split) for split in splits)
        folds = list(
            tqdm(results, "ConicSVCCV", len(splits), unit="fold", disable=not self.progress)
        )
        if np.isinf(np.max([fold.gap for fold in folds], 0)).all():
            raise InfeasibleError(f"No budget in kappas={self.kappas!r} is feasible on every fold.")
        if np.isnan(sum(fold.merit for fold in folds)).all():
            raise ValueError(f"scoring={self.scoring!r} gave NaN for every kappa on some fold.")
        return folds

    def _report(
        self,
        folds: list[Fold],
        kappas: np.ndarray,
        spreads: tuple[float | None, ...],
        choice: Choice,
    ) -> None:
        """Set the results: a row for each budget, convex and at the chosen refinement."""
        shown = [
            i for i, spread in enumerate(spreads) if spread is None or i == choice.refined_stage
        ]
        scores = np.array([fold.merit[shown].ravel() for fold in folds])
        mean, spread = scores.mean(0), np.array(spreads, float)[shown].repeat(len(kappas))
        self.kappa_, self.refine_ = float(kappas[choice.point]), spreads[choice.stage] is not None
        self.best_index_ = shown.index(choice.stage) * len(kappas) + choice.point
        self.best_score_ = float(mean[self.best_index_])
        ranked = np.nan_to_num(mean, nan=-np.inf).round(12)
        self.cv_results_ = {
            "param_kappa": np.tile(kappas, len(shown)),
            "param_lam": np.tile(np.median([fold.lam for fold in folds], 0), len(shown)),
            "param_refine": ~np.isnan(spread),
            "param_spread": spread,
            **{f"split{k}_test_score": fold for k, fold in enumerate(scores)},
            "mean_test_score": mean,
            "std_test_score": scores.std(0),
            "rank_test_score": scipy.stats.rankdata(-ranked, "min").astype(int),
            "max_gap": np.tile(np.max([fold.gap for fold in folds], 0), len(shown)),
        }


def _calibration(folds: list[Fold], choice: Choice, features: Features, unit: float) -> Calibration:
    scores, held_out = out_of_fold(folds, choice.stage, choice.point, len(features.labels))
    return calibrate(scores, features.labels, features.weight * held_out / unit)
