"""Tell, from one fold, which candidates are not worth fitting."""

import numpy as np

from rsvm_torch.labels.calibration import calibrate
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.labels.scores import class_indices
from rsvm_torch.linear.search.candidates import KINDS, SPREADS, Candidate

CLEAR = 2.0  # a lead of this many standard errors is no luck


class Pruner:
    """The candidates' results on the same held-out rows, which are compared row by row."""

    def __init__(self, labels: np.ndarray, evidence: np.ndarray) -> None:
        self.labels = labels
        self.evidence = evidence
        self.log_loss: dict[Candidate, np.ndarray] = {}
        self.wrong: dict[Candidate, np.ndarray] = {}

    def enter(self, candidate: Candidate, scores: np.ndarray) -> None:
        found = calibrate(scores, self.labels, self.evidence)
        self.log_loss[candidate] = found.log_loss(scores, self.labels)
        self.wrong[candidate] = 1.0 * (class_indices(scores) != self.labels)

    def has_turned(self, candidate: Candidate, before: Candidate) -> bool:
        """Whether it is no better than the one ``before`` it, and clearly trails the best."""
        log_loss, wrong = self._deficits(candidate, [before])
        return log_loss > 0 and wrong >= 0 and self._deficits(candidate, [*self.wrong])[0] > CLEAR

    def survivors(self) -> set[Candidate]:
        """Those that may yet earn a share, or be the best SVM."""
        refined = [each for each in self.wrong if each.family in SPREADS]
        kept = set()
        for each in self.wrong:
            log_loss, wrong = self._deficits(each, refined if each in refined else [*self.wrong])
            if KINDS[each.family] == "discriminant":  # it may be right where the labels are not
                log_loss = min(log_loss, wrong)
            if log_loss <= CLEAR or wrong <= 0:
                kept.add(each)
        return kept

    def _deficits(self, candidate: Candidate, rivals: list[Candidate]) -> tuple[float, ...]:
        """How far it trails the best of them, in likelihood and in accuracy."""
        return tuple(
            standard_score(
                loss[candidate] - min(map(loss.__getitem__, rivals), key=self.evidence.dot),
                self.evidence,
            )
            for loss in (self.log_loss, self.wrong)
        )


def standard_score(differences: np.ndarray, evidence: np.ndarray) -> float:
    """The mean of paired ``differences``, over its standard error."""
    mean = np.average(differences, weights=evidence)
    variance = np.average((differences - mean) ** 2, weights=evidence)
    return round(float(mean / np.sqrt(variance / evidence.sum() + TIE)), 12)
