"""Centre and scale the columns in the way that suits the data, and screen the rows.

A table's columns each get their own mean and deviation. Data that is mostly zeros, such as word
counts, stays sparse: its rare columns are not centred, and share one scale, since giving each its
own would let every rare word weigh as much as a common one.
"""

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.extmath import row_norms

from rsvm_torch.labels.quantiles import TIE, Quantiles, by_column, quantile
from rsvm_torch.linear.preprocessing.matrices import Scaling, frequent_columns
from rsvm_torch.linear.preprocessing.outliers import RowLabels, screen, trust_by_distance
from rsvm_torch.support.arrays import Matrix

CLIP = 2.0  # the first scale clips deviations at this multiple of the median nonzero one
# The last scale clips at TAIL_LIMIT times the TAIL quantile of the deviations.
TAIL = 0.8
TAIL_LIMIT = 3.0
OTHER_UNITS = 5.0  # a rare column's entries end up within this factor of the common size
# More dense columns than this, such as an embedding, together weigh no more than this many or than
# the rare columns beside them, which they would otherwise drown.
TABLE_WIDTH = 20


def find_scaling(X: Matrix, rows: RowLabels, linear: bool) -> tuple[Scaling, np.ndarray]:
    """The mean and deviation of the bulk of the rows, and ``(n,)`` the trust in each row."""
    if isinstance(X, np.ndarray):
        first = Scaling(*by_column(_clipped_moments, X, rows.weight))
        trust = screen(first.apply(X), rows, linear)
        center, scale = by_column(_winsorised_moments, X, rows.weight * (trust == 1))
        constant = scale <= TIE * abs(center)  # it varies only outside the bulk, if at all
        return Scaling(center, np.where(constant, first.scale, scale)), trust

    frequent = frequent_columns(X, rows.weight)
    cell_weight = np.repeat(rows.weight, np.diff(X.indptr)) * ~np.isin(X.indices, frequent)
    scaling = Scaling(np.zeros(X.shape[1]), _common_scale(X, cell_weight))
    if len(frequent):
        table, _ = find_scaling(X[:, frequent].toarray(), rows, linear=False)
        rare_squares = cell_weight @ (X.data / scaling.scale[X.indices]) ** 2 / rows.weight.sum()
        excess = len(frequent) / max(rare_squares, TABLE_WIDTH)
        scaling.center[frequent] = table.center
        scaling.scale[frequent] = table.scale * np.sqrt(max(excess, 1))
    return scaling, trust_by_distance(row_norms(scaling.apply(X)), rows.labels, rows.weight)


def trust_in_far_rows(X: np.ndarray, labels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``(n,)`` 1 in the bulk. A far row gets so little that it cannot set a column's variance."""
    first = Scaling(*by_column(_clipped_moments, X, weight))
    return trust_by_distance(row_norms(first.apply(X)), labels, weight)


def _clipped_moments(columns: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median, and a scale that unlike the interquartile range is not 0 for a sparse column."""
    median = Quantiles(columns, shares).at(0.5)
    deviation = np.abs(columns - median)
    rounding = TIE * abs(median)
    typical = Quantiles(deviation, shares).median_above(rounding)
    varies = typical > rounding
    limit = np.where(varies, CLIP * typical, 1.0)
    scale = limit * np.sqrt(np.minimum(deviation / limit, 1) ** 2 @ shares[:, None])
    return median, np.where(varies, scale, np.where(median != 0, abs(median), 1.0))


def _winsorised_moments(columns: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation, with a limit on the entries that are gross in their column alone."""
    median = Quantiles(columns, shares).at(0.5)
    offset = columns - median
    deviations = Quantiles(abs(offset), shares)
    limit = TAIL_LIMIT * np.maximum(deviations.at(TAIL), deviations.median_above(0.0))
    offset = offset.clip(-limit, limit)
    mean = offset @ shares[:, None]
    return median + mean, np.sqrt((offset - mean) ** 2 @ shares[:, None])


def _common_scale(X: csr_array, cell_weight: np.ndarray) -> np.ndarray:
    """The median size of the weighted entries, but for a column that is plainly in other units."""
    p = X.shape[1]
    size = abs(X.data)
    if not cell_weight.any():
        return np.ones(p)
    common = quantile(size, 0.5, cell_weight)
    totals = np.bincount(X.indices, cell_weight, p)
    logs = np.bincount(X.indices, cell_weight * np.log(size / common), p)
    own = common * np.exp(logs / np.where(totals > 0, totals, 1))
    return np.clip(common, own / OTHER_UNITS, own * OTHER_UNITS)
