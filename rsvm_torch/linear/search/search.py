"""Cross-validate the candidates that the settings of a ``ConicSVCCV`` allow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from rsvm_torch.errors import InfeasibleError
from rsvm_torch.linear.preprocessing.features import Features, FeatureSettings
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.blend import Blend
from rsvm_torch.linear.search.folds import Fold, Scorer, Validation
from rsvm_torch.linear.search.routes import EveryPoint, FromAnchor, Route
from rsvm_torch.linear.search.scope import DISCRIMINANTS, Scope
from rsvm_torch.linear.search.selection import Trials
from rsvm_torch.linear.search.solving import SolverSettings, Strength
from rsvm_torch.linear.search.splits import Split

# A preliminary search has so few points and so loose a tolerance, which halves its time.
PRELIMINARY = Scope(kappas=4)
PRELIMINARY_GAP = 0.5


class Search(NamedTuple):
    """Checked settings, with the defaults of ``ConicSVCCV``."""

    scope: Scope
    splits: list[Split]
    scorer: Scorer | None = None
    feature_settings: FeatureSettings = FeatureSettings()
    solver_settings: SolverSettings = SolverSettings()
    n_jobs: int | None = None
    progress: bool = False

    def run(self, data: TrainingSet) -> Blend:
        """Run the folds along the path, and along a longer one if the SVM wants to go further."""
        features = Features(data, self.feature_settings)
        # A discriminant needs an intercept.
        scope = self.scope if features.fit_intercept else self.scope.without(*DISCRIMINANTS)
        lam = solving.default_lam(features) * data.evidence(data.weight).sum() / data.weight.sum()
        settings = self.scorer, self.feature_settings, self.solver_settings
        for path in scope.paths(lam):
            route = self._route(path, lam)
            validation = Validation(data, path, route, scope, *settings)
            trials = self._try(validation, features)
            svms = [each for each in trials.validation_score if each.family in scope.svms]
            choice = trials.choice(svms, lam)
            if not trials.is_still_rising(choice):
                break
        return Blend(features, trials, choice, scope.is_blend)

    def preliminary(self) -> "Search":
        """A short default search on the same folds, of which only the held-out scores are used."""
        solver = SolverSettings(tol=PRELIMINARY_GAP)
        scope = PRELIMINARY if self.scope.has_svms else self.scope
        return self._replace(scope=scope, scorer=None, solver_settings=solver)

    def _route(self, path: Strength, default_lam: float) -> Route:
        if path.lam is None:
            return EveryPoint(np.size(np.asarray(path.kappa)))
        lams = np.asarray(path.lam)
        if "convex" in self.scope.svms:
            return EveryPoint(len(lams))
        return FromAnchor(len(lams), int(abs(np.log(lams / default_lam)).argmin()))

    def _try(self, validation: Validation, features: Features) -> Trials:
        validation.require_room(sum(len(test) for _, test in self.splits), features.rows.shape[1])
        folds: Iterable[Fold] = validation.folds(self.splits, self.n_jobs)
        if self.progress:  # even a hidden bar would start a thread
            folds = tqdm(folds, "ConicSVCCV", len(self.splits), unit="fold")
        trials = Trials(validation, list(folds))
        if np.isinf(np.max([fold.gap for fold in trials.folds], 0)).all():
            kappas = self.scope.kappas
            raise InfeasibleError(f"No budget in kappas={kappas!r} is feasible on every fold.")
        if not trials.validation_score:
            raise ValueError("scoring gave NaN for every kappa on some fold.")
        return trials
