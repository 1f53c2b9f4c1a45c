"""Find the numbers, such as -999 or 98 and 99, that a table uses for a missing value.

A code is a repeated value that lies far outside the measurements of some column, and well outside
those of most columns that it ends. It counts as missing in all the columns that it ends.
"""

from itertools import product

import numpy as np

ISOLATION = 5.0  # times the range of a column's measurements; a long tail is never so far off
LEAST_CELLS = 3  # fewer are outliers, which the screen deals with
MOST_CODES = 3  # at each end of a column, such as 97, 98 and 99


def find_codes(X: np.ndarray) -> np.ndarray:
    """``(m, p)`` each column's codes, commonest first and padded with NaN. ``m`` is at least 1."""
    is_isolated = _isolated_cells(X)
    values, repeats = np.unique(X[is_isolated], return_counts=True)
    candidates = values[(repeats >= LEAST_CELLS) & (values != 0)]  # zero is an amount, not a code
    is_measurement = ~is_isolated & ~np.isin(X, candidates)
    least = X.min(0, where=is_measurement, initial=np.inf)
    most = X.max(0, where=is_measurement, initial=-np.inf)
    spread = most - least

    counts = np.zeros((len(candidates), X.shape[1]))
    for count, value in zip(counts, candidates, strict=True):
        distance = np.maximum(least - value, value - most)
        occurrences = np.count_nonzero(value == X, 0)
        ends = (occurrences > 0) & (distance > 0)
        apart = (spread > 0) & (distance > spread)
        if ends.any() and apart[ends].mean() >= 0.5:
            count[ends] = occurrences[ends]

    codes = np.where(counts > 0, candidates[:, None], np.nan)
    codes = np.take_along_axis(codes, np.argsort(-counts, 0, kind="stable"), 0)
    codes = codes[~np.isnan(codes).all(1)]
    return codes if len(codes) else np.full((1, X.shape[1]), np.nan)


def _isolated_cells(X: np.ndarray) -> np.ndarray:
    """``(n, p)`` flags."""
    widest_step = np.diff(np.sort(X, 0), axis=0).max(0, initial=0)
    # The steps to and between the codes, and one more for the measurements, span a column's range.
    may_have_codes = widest_step > np.maximum(np.ptp(X, 0) / (2 * MOST_CODES + 1), 1)
    is_isolated = np.zeros(X.shape, bool)
    for j in np.flatnonzero(may_have_codes):
        is_isolated[:, j] = _isolated_ends(X[:, j])
    return is_isolated


def _isolated_ends(column: np.ndarray) -> np.ndarray:
    """``(n,)`` flags on the most cells at a column's ends that lie far from all its others."""
    values = np.unique(column)
    steps = np.r_[np.inf, np.diff(values), np.inf]  # steps[i] leads up to values[i]
    found = np.zeros(len(column), bool)
    for first, n_high in product(range(MOST_CODES + 1), repeat=2):
        last = len(values) - 1 - n_high
        if last <= first:
            continue
        # A step of at most 1 leads to the next level of a flag that was imputed with its mean.
        least_step = max(ISOLATION * (values[last] - values[first]), 1)
        if min(steps[first], steps[last + 1]) <= least_step:
            continue
        outside = (column < values[first]) | (column > values[last])
        # Several values that fill most of a column are its levels, beside a cluster of outliers.
        if first + n_high == 1 or outside.mean() < 0.5:
            found = max(found, outside, key=np.count_nonzero)
    return found
