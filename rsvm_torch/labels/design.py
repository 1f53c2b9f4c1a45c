"""The design matrix of the label model's multinomial regression, kept in compact parts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """A linear map from parameters to ``(n, classes)`` logits.

    The parameters are one for each of the ``terms``, one for each column of ``on_label``, and one
    for each covariate and class.
    """

    terms: Sequence[np.ndarray]  # each (n, classes)
    term_scale: float  # which spares a scaled copy of them
    given: np.ndarray  # (n,) class indices
    on_label: np.ndarray  # (n, r); these add to the given class's logit alone
    covariates: np.ndarray  # (n, q)

    @property
    def n_parameters(self) -> int:
        n_classes = self.terms[0].shape[1]
        return len(self.terms) + self.on_label.shape[1] + self.covariates.shape[1] * n_classes

    def take(self, rows: np.ndarray) -> "Design":
        terms = [term[rows] for term in self.terms]
        per_row = self.given[rows], self.on_label[rows], self.covariates[rows]
        return Design(terms, self.term_scale, *per_row)

    def shift(self, parameters: np.ndarray) -> np.ndarray:
        """``(n, classes)`` what the ``parameters`` add to the logits."""
        ends = np.cumsum([len(self.terms), self.on_label.shape[1]])
        of_terms, of_label, by_class = np.split(parameters, ends)
        logits = self.covariates @ by_class.reshape(self.covariates.shape[1], -1)
        for parameter, term in zip(of_terms, self.terms, strict=True):
            logits += self.term_scale * parameter * term
        logits[np.arange(len(logits)), self.given] += self.on_label @ of_label
        return logits

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the parameters, from the ``(n, classes)`` one in the logits."""
        of_terms = [self.term_scale * np.vdot(term, gradient) for term in self.terms]
        of_label = gradient[np.arange(len(gradient)), self.given] @ self.on_label
        by_class = self.covariates.T @ gradient
        return np.concatenate([of_terms, of_label, by_class.ravel()])
