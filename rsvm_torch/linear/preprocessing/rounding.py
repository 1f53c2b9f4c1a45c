"""Remove the rounding error of whatever computed the rows.

An encoder's column may be zero in most rows but for an error of 1e-8. That error would set the
column's scale, and its real values would look like gross outliers.
"""

import numpy as np

from rsvm_torch.labels.quantiles import medians, quantile
from rsvm_torch.linear.preprocessing.matrices import cells, mapped
from rsvm_torch.support.arrays import Matrix

ROUNDING = 1e-6  # some units in the last place of float32


def without_rounding(X: Matrix, weight: np.ndarray) -> Matrix:
    """``X``, with each entry that is all but zero, or all but its column's median, made exactly so.

    An entry must be negligible beside its column's range, and beside the size of the table's other
    entries too. Otherwise a few gross outliers would make all real values look like rounding.
    """
    counted = X[weight > 0]
    weight = weight[weight > 0]
    size = mapped(counted, lambda values, _: np.fmax(abs(values), 0))  # a missing value has none
    if isinstance(counted, np.ndarray):
        reach = np.fmax.reduce(counted) - np.fmin.reduce(counted)
        anchor = medians(counted, weight)
        row_size = size.max(1)
    else:
        reach = size.max(0).toarray()
        row_size = size.max(1).toarray()
        anchor = np.zeros(X.shape[1])
    if not (reach > 0).any():
        return X
    typical = min(quantile(row_size, 0.5, weight), np.median(reach[reach > 0]))
    limit = ROUNDING * reach.clip(max=typical)
    anchor[abs(anchor) < limit] = 0.0
    values, columns = cells(X)
    near = abs(values - anchor[columns]) < limit[columns]
    return mapped(X, lambda *_: np.where(near, anchor[columns], values)) if near.any() else X
