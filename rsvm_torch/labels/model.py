"""One model of the true label, given the row, its label and the verified rows.

A row has predicted probabilities ``P``, their logarithms ``L``, and the given label ``g``. Then

    P(true label = k) = softmax_k(a L_k + (c + d u) [k = g] + b_k + T_gk + Σ_j P_j M_jk)

``c`` is how much a label is worth. ``u`` falls from 1 for the top suspect towards 0, so that ``d``
keeps what holds for the suspects from spreading to all rows. ``b``, ``T`` and ``M`` are systematic
mistakes: by true class, by given label and by predicted class.

With many classes, ``T`` and ``M`` would have two parameters for every pair. But the verified rows
can teach only along the combinations of ``[g = j]`` and ``P_j`` that they span. So the model keeps
the leading ones of those, and grows with the number of classes and not with its square.

The parameters have a Gaussian prior. Its mean is Bayes' rule for labels that go wrong at random, at
the rate that the given labels show, and with no verified rows that is the model. Verified rows move
it to the posterior mode. The likelihood is conditional on the scores and the given labels, so rows
that were picked by those, such as the top suspects, do not bias it.

Rows that were picked by their outcome would: to someone who records only corrections, every label
looks wrong. So there is a second hypothesis, that confirmed labels were seldom recorded, and the
two modes are averaged by their posterior weights.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.optimize
import scipy.special
import scipy.stats
from sklearn.utils.extmath import randomized_svd

from rsvm_torch.labels.calibration import NOISY, softmax_in_place
from rsvm_torch.labels.design import Design
from rsvm_torch.labels.predictions import Predictions
from rsvm_torch.labels.verified import UNVERIFIED

# The prior's standard deviations, of about the size by which real sets differ from its mean.
SLOPE_DEVIATION = 0.25  # of a
LABEL_DEVIATION = 1.5  # of c and d
CLASS_DEVIATION = 0.8  # of b and M
TRANSITION_DEVIATION = 0.6  # of T
MOST_COVARIATES = 256  # behind b, T and M; up to 127 classes have no more
SUSPECTS = 0.15  # u falls by a factor of e over this share of the rows
# Under the second hypothesis, the log probability that a confirmed label is recorded; and the log
# prior odds of that hypothesis.
SELDOM_RECORDED = -5.0
SELDOM_RECORDED_ODDS = -4.0
# In nats a check, by which the mode explains them better than the prior's mean. Random mistakes
# give about 0.1 on a hundred checks, and those of rules and models about 1.
CLEAR_SURPRISE = 0.5


class LabelModel:
    """The posterior of every row's true label.

    Args:
        predictions: of a classifier that was trained on the given labels, and perhaps of others
            that were then trained on corrected ones. Each has its own ``a``; the prior gives the
            second twice the weight of the first, the third three times, and so on.
        given: ``(n,)`` class indices.
        verified: ``(n,)`` class indices, or ``UNVERIFIED``.
        trust: ``(n,)`` in [0, 1]. The label of an outlier is that much likelier to be random.
        is_original: ``(n,)`` flags. A duplicate of another row adds no evidence.

    Attributes:
        probabilities: ``(n, classes)``, which are 0 or 1 for a verified row.
    """

    def __init__(
        self,
        predictions: Sequence[Predictions],
        given: np.ndarray,
        verified: np.ndarray,
        trust: np.ndarray,
        is_original: np.ndarray,
    ) -> None:
        self.given = given
        self._predictions = predictions
        self._verified = verified
        self._is_verified = verified != UNVERIFIED
        self._evidence = np.flatnonzero(self._is_verified & is_original)
        self._logs = [np.log(each.probabilities) for each in predictions]

        n_classes = predictions[0].probabilities.shape[1]
        noise = 1 - trust * (1 - max(predictions[0].noise, NOISY))
        self._label_worth = np.log(1 + n_classes * (1 - noise) / noise)
        self.probabilities = self._probabilities(self._mode if len(self._evidence) else None)

    @property
    def systematic(self) -> float:
        """From 0 where random mistakes explain the checks, to 1 where they clearly do not."""
        rows = self._evidence
        if not len(rows):  # duplicates whose checks disagree
            return 0.0
        logs = scipy.special.log_softmax(self._prior_logits(rows), 1)
        gain = -_of_classes(logs, self._verified[rows]).sum() - self._complete.fun
        return float(min(gain / len(rows) / CLEAR_SURPRISE, 1.0) ** 2)

    @cached_property
    def _complete(self) -> scipy.optimize.OptimizeResult:
        return self._fit(log_recorded=0.0)

    @cached_property
    def _design(self) -> Design:
        of_label = _of_classes(self._predictions[0].probabilities, self.given)
        rank = scipy.stats.rankdata(of_label) / len(of_label)
        on_label = LABEL_DEVIATION * np.column_stack([np.ones(len(rank)), np.exp(-rank / SUSPECTS)])
        return Design(self._logs, SLOPE_DEVIATION, self.given, on_label, self._covariates())

    def _covariates(self) -> np.ndarray:
        """``(n, q)``: 1, ``[g = j]`` and ``P_j`` times their deviations, or their combinations."""
        predicted = self._predictions[-1].probabilities
        n_classes = predicted.shape[1]

        def combined(rows: np.ndarray | slice, basis: np.ndarray) -> np.ndarray:
            constant, by_label, by_prediction = np.split(basis, [1, 1 + n_classes])
            of_label = TRANSITION_DEVIATION * by_label[self.given[rows]]
            return CLASS_DEVIATION * (constant + predicted[rows] @ by_prediction) + of_label

        basis = np.eye(1 + 2 * n_classes)
        if len(basis) > MOST_COVARIATES:
            seen = combined(self._evidence, basis)
            basis = randomized_svd(seen, min(MOST_COVARIATES, len(seen)), random_state=0)[2].T
        return combined(slice(None), basis)

    @cached_property
    def _mode(self) -> np.ndarray:
        complete = self._complete
        selective = self._fit(log_recorded=SELDOM_RECORDED)
        weights = scipy.special.softmax([-complete.fun, SELDOM_RECORDED_ODDS - selective.fun])
        return weights @ np.stack([complete.x, selective.x])

    def _fit(self, log_recorded: float) -> scipy.optimize.OptimizeResult:
        """The mode, if a confirmed label is recorded with this log probability."""
        rows = self._evidence
        design = self._design.take(rows)
        truth = self._verified[rows]
        offset = _added(self._prior_logits(rows), self.given[rows], log_recorded)

        def minus_log_posterior(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            logs = scipy.special.log_softmax(offset + design.shift(parameters), 1)
            value = parameters @ parameters / 2 - _of_classes(logs, truth).sum()
            return value, parameters + design.pull_back(_added(np.exp(logs), truth, -1.0))

        start = np.zeros(design.n_parameters)
        return scipy.optimize.minimize(minus_log_posterior, start, jac=True, method="L-BFGS-B")

    def _prior_logits(self, rows: np.ndarray | slice) -> np.ndarray:
        slopes = np.arange(1, len(self._logs) + 1)
        logits = np.zeros_like(self._logs[0][rows])
        for slope, logs in zip(slopes / slopes.sum(), self._logs, strict=True):
            logits += slope * logs[rows]
        return _added(logits, self.given[rows], self._label_worth[rows])

    def _probabilities(self, parameters: np.ndarray | None) -> np.ndarray:
        logits = self._prior_logits(slice(None))
        if parameters is not None:
            logits += self._design.shift(parameters)
        probabilities = softmax_in_place(logits)
        rows = np.flatnonzero(self._is_verified)
        probabilities[rows] = 0.0
        probabilities[rows, self._verified[rows]] = 1.0
        return probabilities


def _of_classes(values: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """``(n,)`` each row's value for its own class."""
    return values[np.arange(len(classes)), classes]


def _added(values: np.ndarray, classes: np.ndarray, amount: np.ndarray | float) -> np.ndarray:
    """``values``, after ``amount`` is added in place to each row's own class."""
    values[np.arange(len(classes)), classes] += amount
    return values


def mistaken_rows(probabilities: np.ndarray, given: np.ndarray) -> np.ndarray:
    """``(true, given)``: how many rows are expected to have each wrong label. -1 is none."""
    unit = np.eye(probabilities.shape[1])
    return probabilities[given >= 0].T @ unit[given[given >= 0]] * (1 - unit)
