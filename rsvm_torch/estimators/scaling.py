"""Centre and scale the columns in the way that suits the data, and screen the rows.

A table's columns each get their own mean and deviation. Data that is mostly zeros, such as word
counts, stays sparse: its rare columns are not centred, and share one scale, since giving each its
own would let every rare word weigh as much as a common one.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.extmath import row_norms

from rsvm_torch.estimators.bulk import find_bulk, trust_by_distance
from rsvm_torch.estimators.codes import filled, find_codes
from rsvm_torch.estimators.quantiles import quantile
from rsvm_torch.estimators.training_set import Matrix

FREQUENT = 0.5  # centring a column with more nonzeros than this share at most doubles them
OTHER_UNITS = 5.0  # a rare column's entries end up within this factor of the common size


class Scaling(NamedTuple):
    """What is done to each column."""

    center: np.ndarray  # (p,)
    scale: np.ndarray  # (p,)
    codes: np.ndarray | None = None  # as find_codes gives them

    def apply(self, X: Matrix) -> Matrix:
        """The standardised rows. Sparse ones fill in only in the centred columns."""
        X = filled(X, self.codes)
        if isinstance(X, np.ndarray):
            Z = X - self.center
            Z /= self.scale
            return Z
        Z = X - csr_array(np.ones((X.shape[0], 1))) @ csr_array(self.center[None])
        Z.data /= self.scale[Z.indices]
        return Z


def find_scaling(
    X: Matrix, labels: np.ndarray, weight: np.ndarray, linear: bool, with_codes: bool
) -> tuple[Scaling, np.ndarray]:
    """The scaling, and ``(n,)`` the trust in each row."""
    if isinstance(X, np.ndarray):
        codes = find_codes(X, labels, weight) if with_codes else None
        center, scale, trust = find_bulk(filled(X, codes), labels, weight, linear)
        known = 1.0 if codes is None else (codes[0] != X).mean(1)
        return Scaling(center, scale, codes), trust * known

    p, cell_weight = X.shape[1], np.repeat(weight, np.diff(X.indptr))
    frequent = np.bincount(X.indices, cell_weight, p) > FREQUENT * weight.sum()
    scaling = Scaling(np.zeros(p), _common_scale(X, cell_weight * ~frequent[X.indices]))
    if frequent.any():
        table, _ = find_scaling(X[:, frequent].toarray(), labels, weight, False, with_codes)
        scaling.center[frequent], scaling.scale[frequent] = table.center, table.scale
        if table.codes is not None:
            codes = np.full((2, p), np.nan)
            codes[:, frequent] = table.codes
            scaling = scaling._replace(codes=codes)
    return scaling, trust_by_distance(row_norms(scaling.apply(X)), labels, weight)


def _common_scale(X: csr_array, cell_weight: np.ndarray) -> np.ndarray:
    """The median size of the weighted entries, but for a column that is plainly in other units."""
    p, size = X.shape[1], abs(X.data)
    if not cell_weight.any():
        return np.ones(p)
    common, totals = quantile(size, 0.5, cell_weight), np.bincount(X.indices, cell_weight, p)
    logs = np.bincount(X.indices, cell_weight * np.log(size / common), p)
    own = common * np.exp(logs / np.where(totals > 0, totals, 1))
    return np.clip(common, own / OTHER_UNITS, own * OTHER_UNITS)
