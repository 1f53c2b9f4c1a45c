"""The design matrix of a multinomial regression, kept in two compact parts."""

from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    """A linear map from parameters to ``(n, classes)`` logits."""

    terms: np.ndarray  # (m, n, classes); each has one parameter, which all classes share
    covariates: np.ndarray  # (n, q); each has a parameter for every class

    @property
    def n_parameters(self) -> int:
        return len(self.terms) + self.covariates.shape[1] * self.terms.shape[2]

    def take(self, rows: np.ndarray) -> "Design":
        return Design(self.terms[:, rows], self.covariates[rows])

    def shift(self, parameters: np.ndarray) -> np.ndarray:
        """``(n, classes)`` what the ``parameters`` add to the logits."""
        shared, by_class = np.split(parameters, [len(self.terms)])
        weights = by_class.reshape(self.covariates.shape[1], -1)
        return np.tensordot(shared, self.terms, 1) + self.covariates @ weights

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the parameters, from the ``(n, classes)`` one in the logits."""
        shared = np.tensordot(self.terms, gradient, 2)
        by_class = self.covariates.T @ gradient
        return np.concatenate([shared, by_class.ravel()])
