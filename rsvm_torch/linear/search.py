"""Cross-validate the candidates that the settings of a ``ConicSVCCV`` allow."""

from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from rsvm_torch.errors import InfeasibleError
from rsvm_torch.linear import solving
from rsvm_torch.linear.blend import Blend
from rsvm_torch.linear.candidates import SPREADS
from rsvm_torch.linear.folds import Fold, Scorer, Validation
from rsvm_torch.linear.penalty_grid import penalty_grids
from rsvm_torch.linear.selection import Trials
from rsvm_torch.linear.solving import SolverSettings
from rsvm_torch.linear.splits import Split
from rsvm_torch.preprocessing.features import Features, FeatureSettings
from rsvm_torch.preprocessing.training_set import TrainingSet

SVMS = {"auto": ("convex", *SPREADS), True: (*SPREADS,), False: ("convex",)}  # by refine
DISCRIMINANTS = ("discriminant", "balanced")
SCORED_TRUST = 0.5  # a validation row that the screen trusts less than this is not scored
# A preliminary search has so few points and so loose a tolerance, which halves its time.
PRELIMINARY_POINTS = 4
PRELIMINARY_GAP = 0.5


def scored_rows(data: TrainingSet, features: Features) -> np.ndarray:
    """``(n,)`` each row's evidence in a validation score."""
    return data.evidence(data.weight) * (features.trust >= SCORED_TRUST * features.trust.max())


class Search(NamedTuple):
    """The estimator's settings, as checked."""

    kappas: int | ArrayLike
    refine: bool | str
    splits: list[Split]
    scorer: Scorer | None
    feature_settings: FeatureSettings
    solver_settings: SolverSettings
    n_jobs: int | None
    progress: bool
    with_logistic: bool = True  # in a blend

    def run(self, data: TrainingSet, features: Features) -> Blend:
        """Run the folds along the path, and along a longer one if the SVM wants to go further."""
        mixed = self.refine == "auto" and isinstance(self.kappas, Integral)
        svms = families = SVMS[self.refine]
        if mixed:  # the cheapest come first, to set the pace; a discriminant needs an intercept
            svms = SVMS[True]
            discriminants = DISCRIMINANTS * features.fit_intercept
            logistic = ("logistic",) * self.with_logistic
            families = (*discriminants, "convex", *logistic, *svms)
        lam = solving.default_lam(features) * data.evidence(data.weight).sum() / data.weight.sum()
        settings = self.scorer, self.feature_settings, self.solver_settings
        for path in penalty_grids(self.kappas, lam):
            solves_all = path.lam is None or not self.refine
            anchor = None if solves_all else int(abs(np.log(np.asarray(path.lam) / lam)).argmin())
            scored = scored_rows(data, features)
            validation = Validation(data, scored, path, anchor, families, *settings)
            trials = self._try(validation, features)
            choice = trials.choice(
                [each for each in trials.validation_score if each.family in svms], lam
            )
            if not trials.is_still_rising(choice):
                break
        return Blend(features, trials, choice, mixed)

    def preliminary(self) -> "Search":
        """A short default search on the same folds, of which only the held-out scores are used."""
        solver = SolverSettings(tol=PRELIMINARY_GAP)
        return self._replace(
            kappas=PRELIMINARY_POINTS, refine="auto", scorer=None, solver_settings=solver
        )

    def _try(self, validation: Validation, features: Features) -> Trials:
        validation.require_room(sum(len(test) for _, test in self.splits), features.rows.shape[1])
        folds: Iterable[Fold] = validation.folds(self.splits, self.n_jobs)
        if self.progress:  # even a hidden bar would start a thread
            folds = tqdm(folds, "ConicSVCCV", len(self.splits), unit="fold")
        trials = Trials(validation, list(folds))
        if np.isinf(np.max([fold.gap for fold in trials.folds], 0)).all():
            raise InfeasibleError(f"No budget in kappas={self.kappas!r} is feasible on every fold.")
        if not trials.validation_score:
            raise ValueError("scoring gave NaN for every kappa on some fold.")
        return trials
