"""Fisher's discriminant, which rests on the classes' means.

People, rules and language models make systematic mistakes, which lie beyond a slightly different
boundary, which any fit to the labels will learn. What they hardly move is the mean of each class.

The rows are whitened once, by ``(1 - a) Σ + a D`` with ``Σ`` their total covariance, which needs no
labels. In those units the covariance within the classes is ``I - (1 - a) M'ΠM``, for the means
``M`` and the shares ``Π``. Woodbury's identity inverts it as ``I + M'CM`` with a small ``C``.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from sklearn.utils.extmath import row_norms

from rsvm_torch.labels.calibration import calibrate, posterior_given_label
from rsvm_torch.labels.quantiles import TIE
from rsvm_torch.support.arrays import Matrix

HALFWAY = 0.5  # a shrinkage that resists wrong labels; the amount that suits right ones does not
ROUNDS = 3  # of relabelling; with more, a class can drift off to another's rows
LEAST_NOISE = 0.3  # that relabelling allows for: systematic mistakes do not look random


class Means(NamedTuple):
    """A fitted discriminant, with a score for every class and no regard to the classes' sizes."""

    coef: np.ndarray  # (classes, p)
    intercept: np.ndarray
    log_priors: np.ndarray  # (classes,) which, added to the scores, give that regard
    left_out: np.ndarray  # (n, classes) each row's scores, had it not counted in the means


class Discriminant:
    """Whitened rows, to which any labels can be fitted at the cost of two products.

    Args:
        X: ``(n, p)`` rows. Of sparse ones only the variances are used.
        weight: ``(n,)`` in units of one row's evidence.
        originals: ``(n,)`` rows with equal entries are duplicates, and are left out together.
        shrinkage: ``a``.
        by_column: ``D`` is the diagonal of ``Σ``, and not its mean times the identity.
    """

    def __init__(
        self,
        X: Matrix,
        weight: np.ndarray,
        originals: np.ndarray,
        shrinkage: float,
        by_column: bool,
    ) -> None:
        self.weight = weight
        self.own = np.bincount(originals, weight)[originals]
        share = weight / weight.sum()
        self.center = share @ X
        if not isinstance(X, np.ndarray):
            variance = (share @ X**2 - self.center**2).clip(min=0)
            self.scale = np.sqrt((1 - shrinkage) * variance + shrinkage * variance.mean()) + TIE
            self.rows = csr_array((X.data / self.scale[X.indices], X.indices, X.indptr), X.shape)
            self.center = 0 * self.center
            self.kept = 0.0
            self.root = None
            self.basis = None
            return
        Z = X - self.center
        variance = np.einsum("i,ij,ij->j", share, Z, Z)
        varies = variance > TIE * variance.mean()
        self.scale = np.sqrt(np.where(varies & by_column, variance, variance.mean() or 1.0))
        Z /= self.scale
        self.kept = 1 - shrinkage
        self.basis = None
        if Z.shape[1] > len(Z):  # every mean lies in the span of the rows
            self.basis, triangle = np.linalg.qr(Z.T)
            Z = triangle.T
        weighted = Z * np.sqrt(self.kept * share)[:, None]
        self.root = np.linalg.cholesky(weighted.T @ weighted + shrinkage * np.eye(Z.shape[1]))
        self.rows = scipy.linalg.solve_triangular(self.root, Z.T, lower=True, overwrite_b=True).T

    def fit(self, probabilities: np.ndarray) -> Means:
        """Fit rows that belong to each class with these ``(n, classes)`` ``probabilities``."""
        counts = probabilities * self.weight[:, None]
        totals = counts.sum(0) + TIE
        M = (self.rows.T @ counts).T / totals[:, None]
        shares = totals / totals.sum()
        G = M @ M.T
        S = np.sqrt(self.kept * shares)
        unit = np.eye(len(M))
        C = S[:, None] * np.linalg.inv(unit - S[:, None] * G * S) * S
        mixing = unit + G @ C
        along = self.rows @ M.T
        products = along @ mixing.T
        squares = np.einsum("ij,ji->i", mixing, G)

        # Without row x, a mean m becomes m + t (m - x).
        own = probabilities * self.own[:, None]
        t = own / np.maximum(totals - own, self.own[:, None] + TIE)
        length = (row_norms(self.rows, squared=True) + np.vecdot(along @ C, along))[:, None]
        left_out = (length - (1 + t) ** 2 * (length - 2 * products + squares)) / 2

        coef = self._unwhitened(mixing @ M)
        absent = np.where(counts.any(0), 0.0, np.log(TIE))
        intercept = absent - squares / 2 - coef @ self.center
        return Means(coef, intercept, np.log(shares) - absent, left_out + absent)

    def relabelled(self, labels: np.ndarray, n_classes: int) -> Means:
        """Fit, let the other rows' verdict soften each label, and fit again."""
        means = self.fit(np.eye(n_classes)[labels])
        for _ in range(ROUNDS):
            scores = means.left_out + means.log_priors
            found = calibrate(scores, labels, self.weight)
            probabilities = posterior_given_label(
                found.softmax(scores), labels, max(found.noise, LEAST_NOISE)
            )
            means = self.fit(probabilities)
        return means

    def _unwhitened(self, coef: np.ndarray) -> np.ndarray:
        if self.root is not None:
            coef = scipy.linalg.solve_triangular(self.root, coef.T, lower=True, trans="T").T
        return (coef if self.basis is None else coef @ self.basis.T) / self.scale
