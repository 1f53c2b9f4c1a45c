"""Weigh the given labels against the out-of-fold predictions of one classifier, or of several."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from rsvm_torch.labels.checking import check_order, draw_lots, random_checks
from rsvm_torch.labels.model import LabelModel
from rsvm_torch.labels.predictions import Predictions
from rsvm_torch.labels.verified import UNVERIFIED, shared_with_duplicates
from rsvm_torch.support.checks import Seed


class Verdict(NamedTuple):
    """What is believed of the labels."""

    model: LabelModel
    suspect_scores: np.ndarray


class Sample(NamedTuple):
    """The checks that were random, and what is believed of the labels without them."""

    rows: np.ndarray
    model: LabelModel


class Judge:
    """Judges the labels by the predictions that it has been shown so far.

    Args:
        given: ``(n,)`` class indices.
        verified: ``(n,)`` class indices, or ``UNVERIFIED``.
        originals: ``(n,)`` equal for rows that are duplicates. By default there are none.
        seed: for the order in which rows are checked.
        contents: ``(n,)`` a hash of each row, from which its lot is drawn. By default its position.
        is_useful: flags. The other rows are checked last.
    """

    def __init__(
        self,
        given: np.ndarray,
        verified: np.ndarray,
        originals: np.ndarray | None = None,
        seed: Seed = 0,
        contents: np.ndarray | None = None,
        is_useful: np.ndarray | bool = True,
    ) -> None:
        rows = np.arange(len(given))
        originals = rows if originals is None else originals
        self.given = given
        self.originals = originals
        self.verified = shared_with_duplicates(verified, originals)
        self.is_verified = self.verified != UNVERIFIED
        self.has_verified_rows = bool(self.is_verified.any())
        self.is_original = originals == rows
        lots = draw_lots(rows if contents is None else contents, seed)
        self._lots = np.where(self.is_original & is_useful, lots, np.inf)
        # Not the seed's usual numbers, which may be the very ones that made the labels wrong.
        self.random = np.random.default_rng(check_random_state(seed).randint(2**31))
        self._predictions: list[Predictions] = []
        self._trust = np.ones(len(given))

    def consult(self, predictions: Predictions, trust: np.ndarray | None = None) -> None:
        """The first classifier must have trained on the given labels. A later one counts more.

        ``trust`` is the outlier filter's factor on each row, if the classifier has one.
        """
        self._predictions.append(predictions)
        if trust is not None:
            self._trust = trust
        vars(self).pop("verdict", None)
        vars(self).pop("sample", None)

    @cached_property
    def verdict(self) -> Verdict:
        model = self._model(self.verified)
        # Without verified rows few labels are likelier wrong than right, so the row alone decides.
        believed = [model] if self.has_verified_rows else self._predictions
        rows = np.arange(len(self.given))
        in_label = np.mean([own.probabilities[rows, self.given] for own in believed], axis=0)
        return Verdict(model, 1 - self._trust * in_label)

    @cached_property
    def sample(self) -> Sample:
        in_label = self._predictions[0].probabilities[np.arange(len(self.given)), self.given]
        rows = random_checks(self.given, self.verified, self._lots, in_label)
        return Sample(rows, self._without(rows))

    def beliefs_without(self, rows: np.ndarray) -> np.ndarray:
        """``(n, classes)`` soft labels for a model that these ``rows`` are to test.

        Their checks would reach it through the other rows' labels, and flatter it.
        """
        return self._without(rows).probabilities

    def check_order(self) -> np.ndarray:
        """The rows that are not verified, from the most useful to check to the least."""
        probabilities = self.verdict.model.probabilities
        return check_order(probabilities, ~self.is_verified, self._lots, self.random)

    def _without(self, rows: np.ndarray) -> LabelModel:
        is_hidden = np.isin(self.originals, self.originals[rows]) & self.is_verified
        if not is_hidden.any():
            return self.verdict.model
        return self._model(np.where(is_hidden, UNVERIFIED, self.verified))

    def _model(self, verified: np.ndarray) -> LabelModel:
        return LabelModel(self._predictions, self.given, verified, self._trust, self.is_original)
