"""The outcome of a search: a mixture of candidates, and its fit to all the rows."""

from functools import cached_property, reduce
from operator import add

import numpy as np

from rsvm_torch.labels.calibration import Calibration
from rsvm_torch.labels.noise import for_prediction
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.labels.scores import by_class
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.search import solving
from rsvm_torch.linear.search.candidates import KINDS, Candidate, Candidates, LoneLogistic
from rsvm_torch.linear.search.selection import Trials
from rsvm_torch.linear.search.solving import Strength
from rsvm_torch.solver.solution import Solution

# A small fold shows its scale only roughly, so that is shrunk to the overall one by this many rows.
PRIOR_ROWS = 100


class Blend:
    """Either the SVM ``choice`` alone, or if ``mixed`` every candidate that earned a share."""

    def __init__(self, features: Features, trials: Trials, choice: Candidate, mixed: bool) -> None:
        self.features = features
        self.trials = trials
        self.choice = choice
        self.mixed = mixed
        self.shares = self.factors = {choice: 1.0}
        if mixed:  # each member's scores are first made log probabilities
            self.shares = trials.shares(
                [each for each in trials.validation_score if each.family != "convex"]
            )
            self.factors = {c: v * trials.calibration(c).slope for c, v in self.shares.items()}

    def by_kind(self) -> dict[str, float]:
        """The total share of each kind of model."""
        totals = dict.fromkeys(KINDS.values(), 0.0)
        for each, share in self.shares.items():
            totals[KINDS[each.family]] += share
        return totals

    @cached_property
    def scores(self) -> np.ndarray:
        """``(n, K)`` out of fold. A row that no fold held out is scored by the final model."""
        scores = reduce(add, (factor * self.trials.scores(c) for c, factor in self.factors.items()))
        if (unseen := self.trials.held_out == 0).any():
            scores[unseen] = self.features.rows[unseen] @ self.weights.T
        return scores

    @cached_property
    def evidence(self) -> np.ndarray:
        """``(n,)`` each row's weight in a calibration of its held-out scores."""
        return self.trials.evidence * self.features.trust

    @property
    def comparable_scores(self) -> np.ndarray:
        """``scores``, with the folds brought to one scale.

        Each fold's model has a scale of its own, which says nothing about its rows. A calibration
        would find that larger scores are no more often right, and blame random labels for it.
        """
        score_range = np.ptp(by_class(self.scores), 1) + TIE
        overall = np.average(score_range, weights=self.evidence)
        log_factors = np.zeros(len(score_range))
        for fold in self.trials.folds:
            weight = self.evidence[fold.test]
            total = weight @ score_range[fold.test] + PRIOR_ROWS * overall
            own = total / (weight.sum() + PRIOR_ROWS)
            log_factors[fold.test] += np.log(overall / own)
        return self.scores * np.exp(log_factors / np.maximum(self.trials.held_out, 1))[:, None]

    @cached_property
    def calibration(self) -> Calibration:
        return for_prediction(self.scores, self.trials.labels, self.evidence)

    @property
    def model(self) -> LinearModel:
        return self.features.model(self.weights)._replace(calibration=self.calibration)

    @cached_property
    def solved(self) -> tuple[Solution, np.ndarray]:
        """The certified solution of the chosen SVM, and the budget of every point of the path."""
        features = self.features
        validation = self.trials.validation
        point = self.choice.point
        lams, kappas = validation.path
        solver = validation.solver_settings
        if kappas is not None:
            kappas = np.asarray(kappas)
            return solving.solve_once(features, Strength(kappa=kappas[point]), solver), kappas
        solution = solving.solve_as_budget(features, np.asarray(lams)[point], solver)
        if validation.route.may_skip:
            kappas = solving.nearby_budgets(features, solution, self.trials.lam)
        else:
            kappas = np.median([fold.kappa for fold in self.trials.folds], 0)
        kappas[point] = solving.spent(features, solution)
        return solution, kappas

    @cached_property
    def weights(self) -> np.ndarray:
        """``(K, d)`` the mixture, with each member fitted to all the rows."""
        lams = self.trials.lam
        if not self.trials.validation.scope.has_svms:
            return LoneLogistic(self.features, lams)[self.choice]
        solution = self.solved[0]
        if self.trials.validation.path.lam is None:  # only the chosen budget is refined
            lams = np.full(len(lams), float(solution.lam))
        return self.weights_from(np.atleast_2d(solution.w.numpy()), self.choice.point, lams)

    def weights_from(self, convex: np.ndarray, point: int, lams: np.ndarray) -> np.ndarray:
        """The mixture, by descents along ``lams`` from the ``convex`` weights at that ``point``."""
        noise = float(np.mean([fold.noise or 0.0 for fold in self.trials.folds]))
        candidates = Candidates(self.features, lams, {point: convex}, rough=self.mixed, noise=noise)
        return reduce(add, (factor * candidates[each] for each, factor in self.factors.items()))
