"""Weighted quantiles of many columns at once. A weight of two is the same as a repeated row."""

from collections.abc import Callable

import numpy as np
from sklearn.utils import gen_batches

from rsvm_torch.support.arrays import BLOCK_ENTRIES

TIE = 1e-12  # numbers that differ by a smaller share are equal but for rounding

Summary = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


class Quantiles:
    """The distribution of each row of ``values``, ``(..., n)``, under positive ``weight``."""

    def __init__(self, values: np.ndarray, weight: np.ndarray) -> None:
        if (weight == weight[0]).all():  # sorting alone is several times faster than ranking
            self.sorted = np.sort(values)
            self.cumulative = np.cumsum(weight)
        else:
            order = np.argsort(values)
            self.sorted = np.take_along_axis(values, order, -1)
            self.cumulative = np.cumsum(weight[order], -1)

    def at(self, share: float | np.ndarray) -> np.ndarray:
        """``(..., 1)``: the least value with this ``share`` of the weight at or below it."""
        below = self.cumulative < (share - TIE) * self.cumulative[..., -1:]
        index = np.count_nonzero(below, -1, keepdims=True)
        return np.take_along_axis(self.sorted, np.broadcast_to(index, self._shape), -1)

    def median_above(self, floor: float | np.ndarray) -> np.ndarray:
        """``(..., 1)``: the median of the values above ``floor``, or the largest if none is."""
        lower = np.where(self.sorted <= floor, self.cumulative, 0).max(-1, keepdims=True)
        return self.at((1 + lower / self.cumulative[..., -1:]) / 2)

    @property
    def _shape(self) -> tuple[int, ...]:
        return (*self.sorted.shape[:-1], 1)


def quantile(values: np.ndarray, share: float, weight: np.ndarray) -> float:
    """One quantile of a vector. Weights may be zero, but not all of them."""
    return Quantiles(values[weight > 0], weight[weight > 0]).at(share).item()


def medians(X: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``(p,)`` the median of each column. NaN counts as the largest value."""
    return by_column(lambda *block: (Quantiles(*block).at(0.5),), X, weight)[0]


def by_column(summary: Summary, X: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """``(statistics, p)``. ``summary`` gets blocks of ``(columns, rows)``, and the shares."""
    counted = np.flatnonzero(weight)
    shares = weight[counted] / weight.sum()
    width = max(BLOCK_ENTRIES // len(counted), 8)
    blocks = gen_batches(max(X.shape[1], 1), width)
    parts = [summary(np.ascontiguousarray(X[counted, block].T), shares) for block in blocks]
    return np.concatenate(parts, 1)[:, :, 0]
