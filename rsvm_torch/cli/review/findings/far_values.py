"""Numbers that lie far from the rest of their column, whatever the labels say."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.columns import NUMBER, TableFeatures
from rsvm_torch.classifier.columns.cells import LEAST_MEASUREMENTS
from rsvm_torch.classifier.tables import Column, Table

BULK = (0.1, 0.9)  # quantiles of a column's different values, since most cells may share one
FAR = 30.0  # times the bulk's range. A lost decimal point goes further, and few long tails do


class FarValues(NamedTuple):
    """The rows in which one column has such a number, the farthest first."""

    column: Column
    rows: np.ndarray

    def note(self, table: Table) -> str:
        k = self.rows[0]
        others = f", like {len(self.rows) - 1} more" if len(self.rows) > 1 else ""
        return (
            f"In {table.where(k)}, {self.column.cells[k][:40]!r} lies far from the other values of "
            f"column {self.column.name!r}{others}. Is it a typing error, or in another unit?"
        )


def far_values(features: TableFeatures, codes: Mapping[Column, np.ndarray]) -> list[FarValues]:
    """Those of each column of numbers. Its ``codes`` for a missing value do not count."""
    found = []
    for read in features.columns:
        if read.kind != NUMBER:
            continue
        values = np.where(np.isin(read.values, codes.get(read.column, ())), np.nan, read.values)
        distinct = np.unique(values[~np.isnan(values)])
        if len(distinct) < LEAST_MEASUREMENTS:
            continue
        low = np.quantile(distinct, BULK[0], method="higher")
        high = np.quantile(distinct, BULK[1], method="lower")
        distance = np.maximum(low - values, values - high)
        rows = np.flatnonzero(distance / FAR > high - low)
        if len(rows):
            found.append(FarValues(read.column, rows[np.argsort(-distance[rows], kind="stable")]))
    return found
