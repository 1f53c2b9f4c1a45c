"""The classifier with ``kappa`` and the refinement chosen by cross-validation."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.stats
from sklearn.metrics import check_scoring
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from rsvm_torch.checks import require_choice, require_count
from rsvm_torch.errors import InfeasibleError
from rsvm_torch.estimators.base import BaseConicSVC, class_indices
from rsvm_torch.estimators.training_set import TrainingSet, check_training_set
from rsvm_torch.problem import check_parameter
from rsvm_torch.solvers.dispatch import solve

# The relaxed loss is far below the error rate, so the useful budgets crowd towards zero.
LEAST_KAPPA, MOST_KAPPA, GRID_POWER = 0.001, 0.5, 4
CONVINCING = 2.0  # standard errors by which the convex solution must beat the refined one
ONE_ROW = 1.05  # a lead of one row is luck; the excess allows for folds of unequal size
SCORED_TRUST = 0.5  # a validation row that the screen trusts less than this is not scored


class ConicSVCCV(BaseConicSVC):
    """``ConicSVC`` along a path of ``kappa`` (the paper's Appendix C), refitted at the best point.

    It takes ``ConicSVC``'s other arguments and has its attributes. Validation rows that the screen
    rejects are left out of the scores, so that a model gains nothing by fitting outliers.

    Args:
        kappas: the budgets to try, or how many to spread from 0.001 to 0.5, densest near zero.
        cv: the number of shuffled stratified folds, a splitter, or a list of splits.
        scoring: a scikit-learn scorer or its name. The default is accuracy, weighted as in the fit.
        n_jobs: how many folds joblib runs at once.
        random_state: seeds the folds, and a kernel's landmarks.
        refine: ``"auto"`` refines unless validation shows that the convex solution is better by
            more than two standard errors.
        progress: show a progress bar.

    Attributes:
        kappa_: the chosen budget: one of the larger among those with the best score. With the
            default scoring, a score within one row of the best counts as a tie.
        refine_: whether the final model is refined.
        best_score_: its mean validation score.
        best_index_: its row in ``cv_results_``.
        cv_results_: columns ``param_kappa``, ``param_refine``, ``split<k>_test_score``,
            ``mean_test_score``, ``std_test_score``, ``rank_test_score`` and ``max_gap``. An
            infeasible budget scores NaN.
    """

    def __init__(
        self,
        kappas: Any = 12,
        cv: Any = 5,
        scoring: Any = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
        *,
        refine: bool | str = "auto",
        progress: bool = False,
        kernel: Any = "linear",
        fit_intercept: bool = True,
        standardize: bool = True,
        screen: bool = True,
        class_weight: Any = None,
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
        self.class_weight, self.solver, self.tol, self.max_iter = (
            class_weight,
            solver,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Cross-validate, then fit all of ``X``. ``groups`` goes to the splitter."""
        with self._refitting():
            require_choice("refine", self.refine, ("auto", True, False))
            kappas = self._grid()
            refines = [False, True] if self.refine == "auto" else [bool(self.refine)]
            data = check_training_set(self, X, y, sample_weight)
            features = self._features(data)
            scored = (features.trust >= SCORED_TRUST) & (data.weight > 0)

            splits = self._splits(data, groups, scored)
            folds = Parallel(self.n_jobs, return_as="generator")(
                delayed(self._validate)(data, train, test, kappas, refines)
                for train, test in splits
            )
            bar = tqdm(folds, "ConicSVCCV", len(splits), unit="fold", disable=not self.progress)
            scores, gaps = map(np.array, zip(*bar, strict=True))
            rows = sum(data.sample_weight[test].sum() for _, test in splits)
            one_row = ONE_ROW / max(rows, sum(len(test) for _, test in splits))
            self._choose(
                scores, gaps.max(0), kappas, refines, one_row if self.scoring is None else 0.0
            )
            self._fit_at(data, features, self.refine_, kappa=self.kappa_)
        return self

    def _grid(self) -> np.ndarray:
        if isinstance(self.kappas, Integral):
            require_count("kappas", self.kappas)
            ends = np.power([LEAST_KAPPA, MOST_KAPPA], 1 / GRID_POWER)
            return np.linspace(ends[0], ends[1], int(self.kappas)) ** GRID_POWER
        if np.ndim(self.kappas) != 1 or not len(self.kappas):
            raise ValueError(f"kappas must be a count or a list of budgets; got {self.kappas!r}.")
        return check_parameter(None, self.kappas).numpy()

    def _splits(
        self, data: TrainingSet, groups: Any, scored: np.ndarray
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        if self.cv is None or isinstance(self.cv, Integral):
            n_folds = 5 if self.cv is None else self.cv
            splitter = StratifiedKFold(n_folds, shuffle=True, random_state=self.random_state)
        else:
            splitter = check_cv(self.cv)
        rows = np.arange(len(data.X))
        splits = splitter.split(
            data.X, data.classes[data.labels], *([] if groups is None else [groups])
        )
        checked = [(rows[train], rows[test]) for train, test in splits]
        usable = [
            (train, test[scored[test]])
            for train, test in checked
            if data.weight[train].any() and scored[test].any()
        ]
        if not usable:
            raise ValueError("cv must give a split with weighted rows to train on and to score.")
        return usable

    def _validate(
        self,
        data: TrainingSet,
        train: np.ndarray,
        test: np.ndarray,
        kappas: np.ndarray,
        refines: list[bool],
    ) -> tuple[np.ndarray, np.ndarray]:
        """One fold's scores, ``(refines, kappas)``, and the gap at each ``kappa``."""
        columns = train if self.kernel == "precomputed" else slice(None)
        fold, held_out = data.take(train, columns), data.take(test, columns)
        features = self._features(fold)
        path = kappas if len(data.classes) == 2 else kappas[:, None]
        solution = self._solve(fold, features, solve, kappa=path, on_infeasible="status")
        feasible = np.not_equal(solution.status, "infeasible").reshape(len(kappas), -1).all(1)

        scores = np.full((len(refines), len(kappas)), np.nan)
        for row, refine in zip(scores, refines, strict=True):
            W = self._weights(fold, features, solution, refine)
            for i in np.flatnonzero(feasible):
                row[i] = self._score(self._candidate(fold, features, W[i]), held_out)
        return scores, solution.gap.numpy().reshape(len(kappas), -1).max(1)

    def _score(self, candidate: Self, data: TrainingSet) -> float:
        if self.scoring is None:  # a scorer's checks would take as long as the solves
            right = class_indices(candidate._scores(data.X)) == data.labels
            return float(np.average(right, weights=data.weight))
        options = {} if (data.sample_weight == 1).all() else {"sample_weight": data.sample_weight}
        return check_scoring(self, self.scoring)(
            candidate, data.X, data.classes[data.labels], **options
        )

    def _choose(
        self,
        scores: np.ndarray,
        gaps: np.ndarray,
        kappas: np.ndarray,
        refines: list[bool],
        slack: float,
    ) -> None:
        """Set the results from ``scores`` of shape ``(folds, refines, kappas)``."""
        if np.isinf(gaps).all():
            raise InfeasibleError(f"No budget in kappas is feasible on every fold: {kappas}.")
        mean = scores.mean(0)
        if np.isnan(mean).all():
            raise ValueError(f"scoring={self.scoring!r} gave NaN for every kappa on some fold.")
        ranked = np.nan_to_num(mean, nan=-np.inf).round(12)  # rounding must not break a tie
        best = ranked.max(1)
        error = scores[:, -1, ranked[-1].argmax()].std() / np.sqrt(max(len(scores) - 1, 1))
        chosen = 0 if best[0] > best[-1] + CONVINCING * error else len(refines) - 1
        tied = [i for i in np.argsort(kappas) if ranked[chosen, i] >= best[chosen] - slack]
        point = int(tied[3 * len(tied) // 4])  # well regularised, but short of the plateau's edge

        self.kappa_, self.refine_ = float(kappas[point]), refines[chosen]
        self.best_index_, self.best_score_ = (
            chosen * len(kappas) + point,
            float(mean[chosen, point]),
        )
        self.cv_results_ = {
            "param_kappa": np.tile(kappas, len(refines)),
            "param_refine": np.repeat(refines, len(kappas)),
            **{f"split{k}_test_score": fold.ravel() for k, fold in enumerate(scores)},
            "mean_test_score": mean.ravel(),
            "std_test_score": scores.std(0).ravel(),
            "rank_test_score": scipy.stats.rankdata(-ranked, "min").astype(int),
            "max_gap": np.tile(gaps, len(refines)),
        }
