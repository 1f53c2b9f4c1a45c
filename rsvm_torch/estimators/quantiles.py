"""Weighted quantiles of many columns at once. A weight of two is the same as a repeated row."""

import numpy as np

TIE = 1e-12  # rounding in a sum of weights must not decide between two neighbours


class Quantiles:
    """The distribution of each row of ``values``, ``(..., n)``, under positive ``weight``."""

    def __init__(self, values: np.ndarray, weight: np.ndarray) -> None:
        if (weight == weight[0]).all():  # sorting alone is several times faster than ranking
            self.sorted, self.cumulative = np.sort(values), np.cumsum(weight)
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
