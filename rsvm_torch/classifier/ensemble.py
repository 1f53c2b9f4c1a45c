"""The classifier's model: the linear one, and what validation has added to it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.optimize

from rsvm_torch.classifier.forest import Forest
from rsvm_torch.labels.calibration import Calibration, calibrate
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.linear.model import LinearModel
from rsvm_torch.support.arrays import Matrix

# A ridge on the shares, as large as the best member's loss on this many rows. Few rows, or noisy
# ones, cannot tell the members apart.
RIDGE = 10.0
LEAST_SHARE = 0.02  # a member with less is not worth its time


class Member(NamedTuple):
    """What one model adds to the mixture."""

    share: float
    slope: float  # which makes its scores log probabilities of the true label


class Ensemble(NamedTuple):
    """Its scores are the linear model's, or the logarithm of a mixture of probabilities.

    Attributes:
        members: by name, those of the mixture. It is empty for the linear model alone.
    """

    linear: LinearModel
    calibration: Calibration
    members: dict[str, Member] = {}  # noqa: RUF012
    kernel: LinearModel | None = None
    forest: Forest | None = None

    def probabilities(self, X: Matrix) -> np.ndarray:
        """``(n, n_classes)``."""
        scores = {"linear": self.linear.scores(X)}
        if self.kernel is not None:
            scores["kernel"] = self.kernel.scores(X)
        if self.forest is not None:
            scores["forest"] = self.forest.scores(X, self.linear)
        return self.calibration.probabilities(mixed(scores, self.members))

    def state(self) -> dict[str, Any]:
        """The stored form, which names none of our classes."""
        return {
            "linear": self.linear.state(),
            "calibration": self.calibration._asdict(),
            "members": {name: own._asdict() for name, own in self.members.items()},
            "kernel": self.kernel and self.kernel.state(),
            "forest": self.forest and self.forest.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(
            linear=LinearModel.from_state(state["linear"]),
            calibration=Calibration(**state["calibration"]),
            members={name: Member(**own) for name, own in state["members"].items()},
            kernel=state["kernel"] and LinearModel.from_state(state["kernel"]),
            forest=state["forest"] and Forest.from_state(state["forest"]),
        )


def mixed(scores: dict[str, np.ndarray], members: dict[str, Member]) -> np.ndarray:
    """The ensemble's scores, from those of its models."""
    if not members:
        return scores["linear"]
    parts = (
        own.share * Calibration(own.slope).softmax(scores[name]) for name, own in members.items()
    )
    return np.log(sum(parts, np.array(TIE)))


def stack(
    scores: dict[str, np.ndarray], labels: np.ndarray, evidence: np.ndarray
) -> dict[str, Member]:
    """The mixture with the least Brier score on the held-out ``scores`` (Wolpert, 1992)."""
    calibrations = [calibrate(own, labels, evidence) for own in scores.values()]
    residuals = []
    for calibration, own in zip(calibrations, scores.values(), strict=True):
        residual = calibration.probabilities(own)
        residual[np.arange(len(labels)), labels] -= 1
        residuals.append((np.sqrt(evidence)[:, None] * residual).ravel())
    shares = _least_mixture(residuals, RIDGE / evidence.sum())
    shares[shares < LEAST_SHARE] = 0
    # The labels that a member takes for random are no part of its say.
    shares *= [1 - own.noise for own in calibrations]
    members = {
        name: Member(float(share / shares.sum()), calibration.slope)
        for name, share, calibration in zip(scores, shares, calibrations, strict=True)
        if share
    }
    return {} if members.keys() == {"linear"} else members


def _least_mixture(vectors: Sequence[np.ndarray], ridge: float) -> np.ndarray:
    """The shares that give the shortest mixture. A soft bound on their sum only rescales them."""
    gram = np.array([[one @ other for one in vectors] for other in vectors])
    gram += (ridge * gram.diagonal().min() + TIE) * np.eye(len(gram))
    root = np.linalg.cholesky(gram / np.trace(gram)).T
    matrix = np.vstack([root, np.ones(len(gram))])
    shares = scipy.optimize.nnls(matrix, np.append(np.zeros(len(gram)), 1.0))[0]
    return shares / shares.sum()
