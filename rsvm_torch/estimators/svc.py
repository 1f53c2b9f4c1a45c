"""The classifier at one value of ``kappa`` or ``lam``."""

from typing import Any, Self

import numpy as np

from rsvm_torch.checks import require_choice
from rsvm_torch.estimators.base import BaseConicSVC
from rsvm_torch.estimators.training_set import check_training_set

DEFAULT_LAM = 3.0  # on standardised data the error changes little from 1 to 10


class ConicSVC(BaseConicSVC):
    """A support vector classifier that outliers cannot drag around.

    More than two classes are fitted one against the rest. The intercept is the weight of a constant
    column, and is penalised like the others, as in the paper.

    Args:
        kappa: the budget for the mean relaxed loss, in [0, 1]. Larger values regularise more.
            With more than two classes, each gets it in proportion to its size.
        lam: the penalty on the loss, like ``SVC``'s ``C``. With neither given, ``lam`` is 3.
        kernel: ``"linear"``, ``"rbf"``, ``"poly"``, ``"precomputed"``, or a function of two
            matrices.
        fit_intercept: add the constant column.
        standardize: centre and scale the columns by the bulk of the rows, before any kernel.
        refine: descend from the certified solution towards the 0-1 loss.
        class_weight: a dictionary of weights, or ``"balanced"``.
        solver: ``"auto"`` (native), ``"mosek"``, ``"clarabel"`` or ``"scs"``.
        screen: when standardising, also lower the weight of the rows outside the bulk.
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
        solution_: the certified ``Solution``, before refinement, on the standardised rows with the
            constant column last. It has a batch axis if there are more than two classes.
        convex_coef_: ``coef_`` before refinement. Likewise ``convex_dual_coef_`` and
            ``convex_intercept_``.
        suspect_scores_: ``(n,)`` in [0, 1]; high for likely outliers and wrong labels.
        trust_: ``(n,)`` in [0, 1], the factor that the screen put on each row's weight.
        center_: ``(p,)`` subtracted from the columns, which are then divided by ``scale_``.
    """

    def __init__(
        self,
        kappa: float | None = None,
        lam: float | None = None,
        kernel: Any = "linear",
        fit_intercept: bool = True,
        standardize: bool = True,
        refine: bool = True,
        class_weight: Any = None,
        solver: str = "auto",
        *,
        screen: bool = True,
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 1.0,
        n_components: int | None = 500,
        tol: float = 1e-6,
        max_iter: int = 1000,
        random_state: Any = 0,
    ) -> None:
        self.kappa, self.lam, self.refine = kappa, lam, refine
        self.kernel, self.gamma, self.degree, self.coef0 = kernel, gamma, degree, coef0
        self.n_components, self.random_state = n_components, random_state
        self.fit_intercept, self.standardize, self.screen = fit_intercept, standardize, screen
        self.class_weight, self.solver, self.tol, self.max_iter = (
            class_weight,
            solver,
            tol,
            max_iter,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to ``X`` of shape ``(n, p)`` and any labels ``y``."""
        with self._refitting():
            require_choice("refine", self.refine, (True, False))
            if np.asarray(self.kappa).ndim or np.asarray(self.lam).ndim:
                raise ValueError("kappa and lam must be single numbers; ConicSVCCV takes a grid.")
            lam = DEFAULT_LAM if self.lam is None and self.kappa is None else self.lam
            data = check_training_set(self, X, y, sample_weight)
            self._fit_at(data, self._features(data), self.refine, lam=lam, kappa=self.kappa)
        return self
