"""What validation makes of the candidates: one choice, or a blend.

Validation scores are noisy, most of all when the labels are, and the best of dozens is largely
luck. So every candidate counts, with the share ``exp(-z² / 2)``, where ``z`` is by how many
standard errors it trails: in the score, or in the held-out labels' likelihood if that is more.
"""

from functools import cached_property

import numpy as np

from rsvm_torch.labels.calibration import NOISY, Calibration, calibrate
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.search.candidates import KINDS, Candidate
from rsvm_torch.linear.search.folds import Fold, Validation
from rsvm_torch.linear.search.pruning import CLEAR, standard_score

# Validation on wrong labels rewards learning them, which the discriminants do least. So each counts
# this many times, which also makes up for the paths' many points, and its deficit in likelihood is
# divided by the root of this.
FAVOUR = 4.0
NEGLIGIBLE = 0.01  # a share this much below the largest is not worth its fit


class Trials:
    """The candidates that every fold tried, and how they did.

    Attributes:
        validation_score: each candidate's mean validation score.
        held_out: ``(n,)`` how many folds held each row out.
        error: the standard error of the best validation_score.
    """

    def __init__(self, validation: Validation, folds: list[Fold]) -> None:
        self.validation = validation
        self.folds = folds
        self.labels = validation.data.labels
        scores = {
            each: [fold.validation_score.get(each, np.nan) for fold in folds]
            for each in folds[0].validation_score
        }
        # Rounding keeps ties.
        means = {each: round(float(np.mean(values)), 12) for each, values in scores.items()}
        self.validation_score = {each: mean for each, mean in means.items() if not np.isnan(mean)}
        self.held_out = np.bincount(np.concatenate([f.test for f in folds]), None, len(self.labels))
        self.evidence = validation.evidence * (self.held_out > 0)
        self._calibrations: dict[Candidate, Calibration] = {}
        if self.validation_score:
            best = max(self.validation_score, key=self.validation_score.__getitem__)
            self.error = float(np.std(scores[best]) / np.sqrt(max(len(folds) - 1, 1))) + TIE
            if validation.scorer is None:
                self.error = _accuracy_error(self.validation_score[best], self.evidence)

    @cached_property
    def lam(self) -> np.ndarray:
        """``(path,)`` the folds' median."""
        return np.median([fold.lam for fold in self.folds], 0)

    def scores(self, candidate: Candidate) -> np.ndarray:
        """``(n, K)`` the mean held-out scores, and zeros for a row that no fold held out."""
        sums = np.zeros((len(self.labels), self.folds[0].decisions[candidate].shape[1]))
        for fold in self.folds:
            np.add.at(sums, fold.test, fold.decisions[candidate])
        sums /= np.maximum(self.held_out, 1)[:, None]
        return sums

    def calibration(self, candidate: Candidate) -> Calibration:
        if candidate not in self._calibrations:
            found = calibrate(self.scores(candidate), self.labels, self.evidence)
            self._calibrations[candidate] = found
        return self._calibrations[candidate]

    def shares(self, among: list[Candidate]) -> dict[Candidate, float]:
        """The share in a blend of each candidate that deserves one."""
        best = max(self.validation_score[each] for each in among)
        most = np.sqrt(-2 * np.log(NEGLIGIBLE))
        behind = {each: (best - self.validation_score[each]) / self.error for each in among}
        log_loss = {
            each: self.calibration(each).log_loss(self.scores(each), self.labels)
            for each in among
            if behind[each] < most
        }
        leaders = (log_loss[each] for each in log_loss if behind[each] <= 1)
        least = min(leaders, key=self.evidence.dot)
        shares = {}
        for each, own in log_loss.items():
            favour = FAVOUR if KINDS[each.family] == "discriminant" else 1.0
            z = max(behind[each], standard_score(own - least, self.evidence) / np.sqrt(favour))
            shares[each] = favour * np.exp(-z * z / 2)
        # Subtracting it, and not only cutting there, keeps the blend continuous in the data.
        threshold = NEGLIGIBLE * max(shares.values())
        kept = {each: share - threshold for each, share in shares.items() if share > threshold}
        return {each: float(share / sum(kept.values())) for each, share in kept.items()}

    def choice(self, among: list[Candidate], default_lam: float) -> Candidate:
        """One SVM. Ties go to the point nearest ``default_lam``."""
        if len(among) == 1:
            return among[0]
        best = {c.family: c for c in sorted(among, key=self.validation_score.__getitem__)}
        family = max(
            best,
            key=lambda f: self.validation_score[best[f]] - self._handicap(best[f]) * self.error,
        )
        among = [each for each in among if each.family == family]
        top = self.validation_score[best[family]]
        if self.validation.scorer is None:
            worth = self.shares(among)
        else:  # a score such as AUC cannot see that a candidate never predicts some class
            near = [each for each in among if self.validation_score[each] >= top - self.error]
            predicted = {each: len(np.unique(class_indices(self.scores(each)))) for each in near}
            worth = {
                c: self.validation_score[c] for c in near if predicted[c] == max(predicted.values())
            }
        with np.errstate(divide="ignore"):
            distance = abs(np.log(self.lam / default_lam))
        return min(worth, key=lambda each: (-round(worth[each], 9), distance[each.point]))

    def is_still_rising(self, choice: Candidate) -> bool:
        """Whether ``choice`` ends its path, and scores better than the point before it."""
        before = self.validation_score.get(choice._replace(point=1), np.inf)
        return choice.point == 0 and self.validation_score[choice] > before + self.error / 2

    def _handicap(self, candidate: Candidate) -> float:
        """The lead that its family needs, in standard errors.

        The narrow loss pays with many classes and random labels. On clean ones it gives up the hard
        rows for nothing.
        """
        if candidate.family == "convex":
            return CLEAR
        many = len(self.validation.data.classes) > 2
        noisy = many and self.calibration(candidate).noise > NOISY
        return float((candidate.family == "narrow") != noisy)


def _accuracy_error(accuracy: float, evidence: np.ndarray) -> float:
    """The standard error of an ``accuracy`` on rows with this ``evidence``. It is never quite 0."""
    n = evidence.sum()
    right = (accuracy * n + 1) / (n + 2)
    return float(np.sqrt(right * (1 - right) / n))
