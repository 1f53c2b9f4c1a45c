"""One fold of a cross-validation: every candidate classifier, and its scores on held-out rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rsvm_torch.estimators import stages
from rsvm_torch.estimators.classifier import Classifier, class_indices
from rsvm_torch.estimators.features import Features, FeatureSettings
from rsvm_torch.estimators.stages import SolverSettings, Strength
from rsvm_torch.estimators.training_set import TrainingSet
from rsvm_torch.memory import require_memory
from rsvm_torch.solution import Solution
from rsvm_torch.solvers.native.refinement import SPREADS

Scorer = Callable[[Classifier, TrainingSet], float]


class Fold(NamedTuple):
    """Results with an axis for the stage and one for the path. An infeasible budget has NaN."""

    test: np.ndarray  # (m,) the held-out rows
    decisions: np.ndarray  # (stages, path, m, K) the classifiers' scores of those rows
    merit: np.ndarray  # (stages, path) their validation scores
    lam: np.ndarray  # (path,)
    gap: np.ndarray  # (path,)


class Validation(NamedTuple):
    """What all folds share."""

    data: TrainingSet
    scored: np.ndarray  # (n,) the rows that count in a validation score
    path: Strength
    spreads: tuple[float | None, ...]  # the stages; None is the convex solution
    scorer: Scorer | None  # None is weighted accuracy
    feature_settings: FeatureSettings
    solver_settings: SolverSettings

    def require_room(self, n_held_out: int) -> None:
        """Raise unless every candidate's scores of so many rows fit in memory."""
        n_points = max(np.size(values) for values in self.path if values is not None)
        count = len(self.spreads) * n_points * n_held_out * len(self.data.classes)
        subject = f"Validating {n_points} points on {n_held_out:,} rows is too large"
        require_memory(4.0 * count, subject, "Use fewer kappas, or a cv that holds out fewer rows.")

    def run(self, train: np.ndarray, test: np.ndarray) -> Fold:
        """Fit the path on the ``train`` rows, and try it on the ``test`` rows."""
        columns = train if self.feature_settings.kernel == "precomputed" else None
        features = Features(self.data.take(train, columns), self.feature_settings)
        solution = stages.solve_path(features, self.path, self.solver_settings)
        held_out, scored = self.data.take(test, columns), self.scored[test]
        judged, inputs = held_out.take(np.flatnonzero(scored)), None

        shape = (len(self.spreads), len(solution.lam))
        K = 1 if features.n_classes == 2 else features.n_classes
        # Of a large problem, these would otherwise take more memory than the rows.
        dtype = np.float64 if stages.is_small(features) else np.float32
        decisions, merit = np.zeros((*shape, len(test), K), dtype), np.full(shape, np.nan)
        for index, w in self._candidates(features, solution):
            classifier = features.classifier(w)
            inputs = classifier.inputs(held_out.X) if inputs is None else inputs
            decisions[index] = inputs @ classifier.coef.T + classifier.intercept
            if self.scorer is None:  # a scorer's checks would take as long as the solves
                right = class_indices(decisions[index][scored]) == judged.labels
                merit[index] = np.average(right, weights=judged.weight)
            else:
                merit[index] = self.scorer(classifier, judged)
        return Fold(test, decisions, merit, solution.lam.numpy(), solution.gap.numpy())

    def _candidates(
        self, features: Features, solution: Solution
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """Each feasible candidate's place and weights, from strong to weak regularisation.

        A small problem is refined just as a fit of its own would be. In a large one, each descent
        starts where the last ended, which is much nearer than the convex solution.
        """
        small, lams = stages.is_small(features), solution.lam.numpy()
        refiner = stages.refiner(features, stages.FINE_GAIN if small else stages.ROUGH_GAIN)
        last, feasible = None, np.asarray(solution.status) != "infeasible"
        for point in (i for i in np.argsort(lams) if feasible[i]):
            convex, lam = np.atleast_2d(solution.w[point].numpy()), float(lams[point])
            found: dict[float | None, np.ndarray] = {None: convex}
            if (narrowest := self.spreads[-1]) is not None:
                start = convex if small or last is None or lam == np.inf else last
                minima = refiner.descend(start, lam, narrowest)
                found, last = found | dict(zip(SPREADS, minima, strict=False)), minima[0]
            for stage, spread in enumerate(self.spreads):
                yield (stage, point), found[spread]


def out_of_fold(folds: list[Fold], stage: int, point: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """One candidate's mean ``(n, K)`` held-out scores, and ``(n,)`` which rows were held out."""
    sums, counts = np.zeros((n, folds[0].decisions.shape[-1])), np.zeros(n)
    for fold in folds:
        np.add.at(sums, fold.test, fold.decisions[stage, point])
        np.add.at(counts, fold.test, 1)
    return sums / np.maximum(counts, 1)[:, None], counts > 0
