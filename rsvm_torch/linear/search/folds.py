"""One fold of a cross-validation: the candidates that are worth a try, on the held-out rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from joblib.parallel import effective_n_jobs, get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.features import Features, FeatureSettings
from rsvm_torch.linear.preprocessing.training_set import TrainingSet
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.candidates import (
    KINDS,
    SHRINKAGES,
    Candidate,
    Candidates,
    LoneLogistic,
)
from rsvm_torch.linear.search.pruning import Pruner
from rsvm_torch.linear.search.routes import Route
from rsvm_torch.linear.search.scope import Scope
from rsvm_torch.linear.search.solving import SolverSettings, Strength
from rsvm_torch.linear.search.splits import Split
from rsvm_torch.support.memory import require_memory

# It gets the model, the rows to score, and the training rows.
Scorer = Callable[[LinearModel, TrainingSet, TrainingSet], float]


class Fold(NamedTuple):
    """What the candidates that were tried made of the held-out rows."""

    test: np.ndarray  # (m,) those rows
    decisions: dict[Candidate, np.ndarray]  # (m, K)
    validation_score: dict[Candidate, float]  # the validation scores
    lam: np.ndarray  # (path,)
    kappa: np.ndarray  # (path,) what each solve spent
    gap: np.ndarray  # (path,) infinite for an infeasible budget
    noise: float | None  # that the logistic model allowed for
    survivors: set[Candidate] | None = None  # of its pruning


class Validation(NamedTuple):
    """What all folds share."""

    data: TrainingSet
    path: Strength
    route: Route
    scope: Scope
    scorer: Scorer | None  # None is weighted accuracy
    feature_settings: FeatureSettings
    solver_settings: SolverSettings

    @property
    def evidence(self) -> np.ndarray:
        """``(n,)`` each row's weight in a validation score."""
        return self.data.evidence(self.data.weight)

    def require_room(self, n_held_out: int, n_columns: int) -> None:
        """Raise unless every candidate's weights, and its scores of so many rows, fit in memory."""
        count = len(self.scope.families) * self.route.n_points * len(self.data.classes)
        subject = f"Validating {self.route.n_points} points on {n_held_out:,} rows is too large"
        advice = "Use fewer kappas, or a cv that holds out fewer rows."
        require_memory(4.0 * count * (n_held_out + n_columns), subject, advice)

    def folds(self, splits: list[Split], n_jobs: int | None) -> Iterator[Fold]:
        """Run the folds. If the first prunes the candidates, the others fit only the rest."""
        wanted = None
        if self._prunes():
            yield (first := self.run(*splits[0], None))
            wanted = first.survivors
            splits = splits[1:]
        if effective_n_jobs(n_jobs) == 1:  # even an idle pool would fix how processes start
            yield from (self.run(*split, wanted) for split in splits)
            return
        streams = get_active_backend()[0].supports_return_generator
        parallel = Parallel(n_jobs, return_as="generator" if streams else "list")
        yield from parallel(delayed(self.run)(*split, wanted) for split in splits)

    def run(self, train: np.ndarray, test: np.ndarray, wanted: set[Candidate] | None) -> Fold:
        """Fit on the ``train`` rows, and try on the ``test`` rows. With none ``wanted``, prune."""
        columns = train if self.feature_settings.kernel == "precomputed" else None
        training = self.data.without(test).take(train, columns)
        held_out = self.data.take(test, columns)
        features = Features(training, self.feature_settings)
        candidates, fold = self._solve(features, test)
        rows = features.transform(held_out.X)
        evidence = self.evidence[test]
        judged = held_out.take(np.flatnonzero(evidence))
        # Of a large problem, the scores would otherwise take more memory than the rows.
        dtype = np.float64 if solving.is_small(features) else np.float32

        pruner = Pruner(held_out.labels, evidence) if wanted is None and self._prunes() else None
        for walk in self._walks(fold, wanted):
            for before, candidate in zip([walk[0], *walk], walk, strict=False):
                if candidate in fold.validation_score:
                    continue
                w = candidates[candidate]
                scores = fold.decisions[candidate] = _clipped(rows @ w.T, dtype)
                if self.scorer is None:  # a scorer's checks would take as long as the fits
                    found = np.average(class_indices(scores) == held_out.labels, weights=evidence)
                else:
                    found = self.scorer(features.model(w), judged, training)
                fold.validation_score[candidate] = found
                if pruner is not None:
                    pruner.enter(candidate, scores)
                    if pruner.has_turned(candidate, before):
                        break
        noise = candidates.noise if "logistic" in self.scope.families else None
        return fold._replace(noise=noise, survivors=None if pruner is None else pruner.survivors())

    def _solve(self, features: Features, test: np.ndarray) -> tuple[Candidates, Fold]:
        points = self.route.solved
        if not self.scope.has_svms:
            lam = np.asarray(self.path.lam)
            fold = Fold(test, {}, {}, lam, np.nan * lam, 0 * lam, None)
            return LoneLogistic(features, lam), fold
        path = Strength(*(None if each is None else np.asarray(each)[points] for each in self.path))
        solution = solving.solve_path(features, path, self.solver_settings)
        lam = solution.lam.numpy() if self.path.lam is None else np.asarray(self.path.lam)
        convex = dict(zip(points, map(np.atleast_2d, solution.w.numpy()), strict=True))
        kappa, gap, _ = np.broadcast_arrays(solving.spent(features, solution), solution.gap, lam)
        fold = Fold(test, {}, {}, lam, kappa, gap, None)
        rough = self.route.may_skip or not solving.is_small(features)
        return Candidates(features, lam, convex, rough), fold

    def _walks(self, fold: Fold, wanted: set[Candidate] | None) -> Iterator[list[Candidate]]:
        """The candidates to try, in runs that lead away from the anchor as far as any is wanted."""

        def is_wanted(candidate: Candidate) -> bool:
            return wanted is None or candidate in wanted or candidate.family == "convex"

        for family in self.scope.families:
            if KINDS[family] == "discriminant":
                runs = [[point] for point in range(len(SHRINKAGES))]
            else:
                runs = self.route.runs(family, fold.gap)
            for run in runs:
                walk = [Candidate(family, point) for point in run]
                while walk and not is_wanted(walk[-1]):
                    walk.pop()
                if walk:
                    yield walk

    def _prunes(self) -> bool:
        """Another score may like what the likelihood does not, and given budgets are all tried."""
        return self.scorer is None and self.route.may_skip and self.scope.has_svms


def _clipped(scores: np.ndarray, dtype: type[np.floating]) -> np.ndarray:
    most = np.sqrt(np.finfo(dtype).max)  # a gross outlier's score must not overflow
    return scores.clip(-most, most).astype(dtype)
