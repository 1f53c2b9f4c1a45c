"""The classifier at one value of ``kappa`` or ``lam``."""

import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.estimators.base import BaseConicSVC
from rsvm_torch.linear.estimators.inputs import warn_of_codes
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.preprocessing.kernels import KernelFunction
from rsvm_torch.linear.preprocessing.training_set import ClassWeight
from rsvm_torch.linear.search.candidates import Candidate, Candidates
from rsvm_torch.linear.search.judging import judge_in_sample
from rsvm_torch.linear.search.solving import Strength, default_lam, solve_once
from rsvm_torch.support.checks import MatrixLike, Seed, require_choice


class ConicSVC(BaseConicSVC):
    """A support vector classifier that outliers cannot drag around.

    More than two classes are fitted as one joint problem. The intercept is the weight of a constant
    column, and the certified solve penalises it like the others, as in the paper. NaN in ``X`` is a
    missing value: it is imputed with its column's median, and its indicator gets a weight.

    Args:
        kappa: the budget for the mean relaxed loss, in [0, 1]. Larger values regularise more.
        lam: the penalty on the loss, like ``SVC``'s ``C``. With neither given it suits the
            data: 8 over the median squared length of the solver's rows, and more for many classes.
        kernel: ``"linear"``, ``"rbf"``, ``"poly"``, ``"precomputed"``, or a function of two
            matrices.
        fit_intercept: add the constant column.
        standardize: centre and scale the columns by the bulk of the rows, before any kernel.
            Data that is mostly zeros keeps them, and gets one scale for its rare columns.
        refine: descend from the certified solution towards the 0-1 loss.
        class_weight: a dictionary of weights, or ``"balanced"``.
        solver: ``"auto"`` (native), ``"mosek"``, ``"clarabel"`` or ``"scs"``.
        screen: when standardising, also lower the weight of the rows outside the bulk, and treat
            a code such as -999 as a missing value, in training and in prediction.
        gamma: the kernel's coefficient, as in ``SVC``.
        degree: the polynomial kernel's degree.
        coef0: its constant term. Unlike ``SVC``'s it is 1, which keeps the lower powers.
        n_components: a kernel is exact up to this many rows. Beyond that it is approximated from
            this many random rows (Nyström). ``None`` keeps it exact.
        tol: the relative gap to prove.
        max_iter: the most steps of the native solver.
        random_state: seeds the choice of those rows.

    Attributes:
        classes_: the sorted labels.
        coef_: ``(1 or n_classes, p)`` in the units of ``X``. Only for the linear kernel.
        dual_coef_: for other kernels, the weight of each of ``landmarks_``.
        intercept_: ``(1 or n_classes,)``.
        solution_: the certified ``Solution``, before refinement, on the standardised columns,
            the indicators of missing values, and the constant column. With more than two classes
            every field has a class axis in front, along which all but ``w`` repeat.
        convex_coef_: ``coef_`` before refinement. Likewise ``convex_dual_coef_`` and
            ``convex_intercept_``.
        suspect_scores_: ``(n,)`` in [0, 1]; high for likely outliers and wrong labels.
        suggested_labels_: ``(n,)`` each training row's likeliest true class, given the row and its
            label. It differs from the label only where the model is confident.
        trust_: ``(n,)`` in [0, 1], the factor that the outlier filter put on each row's weight.
        center_: ``(p,)`` subtracted from the columns, which are then divided by ``scale_``.
    """

    def __init__(
        self,
        kappa: float | None = None,
        lam: float | None = None,
        kernel: KernelFunction = "linear",
        fit_intercept: bool = True,
        standardize: bool = True,
        refine: bool = True,
        class_weight: ClassWeight = None,
        solver: str = "auto",
        *,
        screen: bool = True,
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 1.0,
        n_components: int | None = 500,
        tol: float = 1e-6,
        max_iter: int = 1000,
        random_state: Seed = 0,
    ) -> None:
        self.kappa = kappa
        self.lam = lam
        self.refine = refine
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

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to ``X`` of shape ``(n, p)`` and any labels ``y``."""
        with self._refitting():
            require_choice("refine", self.refine, (True, False))
            if np.asarray(self.kappa).ndim or np.asarray(self.lam).ndim:
                raise ValueError("kappa and lam must be single numbers; ConicSVCCV takes a grid.")
            data = self._training_set(X, y, sample_weight)
            features = Features(data, self._feature_settings())
            lam = default_lam(features) if self.lam is None and self.kappa is None else self.lam
            solution = solve_once(features, Strength(lam, self.kappa), self._solver_settings())
            # A flipped label says less with more classes to go to, so it is given up sooner.
            family = ("wide" if features.n_classes == 2 else "narrow") if self.refine else "convex"
            convex = {0: np.atleast_2d(solution.w.numpy())}
            candidates = Candidates(features, solution.lam.numpy()[None], convex, rough=False)
            w = candidates[Candidate(family, 0)]
            self._keep_solution(features, solution)
            self._model_ = features.model(w)
            verdict = judge_in_sample(data, features, w)
            self.suspect_scores_ = verdict.suspect_scores
            self.suggested_labels_ = self.classes_[verdict.model.probabilities.argmax(1)]
        warn_of_codes(self._column_name, features.missing.codes)
        self._warn_if_one_class(class_indices(features.rows @ w.T)[data.weight > 0])
        return self

    def _warn_if_one_class(self, predicted: np.ndarray) -> None:
        """That may be the optimum which was asked for, as at one end of a grid, so it is kept."""
        if len(np.unique(predicted)) > 1:
            return
        remedy = "Raise lam" if self.kappa is None else "Lower kappa"
        warnings.warn(
            f"The model predicts the class {self.classes_.tolist()[predicted[0]]!r} for every "
            f"training row: giving up the other classes is cheaper than fitting them. {remedy}, "
            "pass class_weight='balanced' if they are rare, or let ConicSVCCV choose.",
            stacklevel=3,
        )
