"""The training rows that stay in one fold: the user's groups, and those that share a text."""

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.reader import EmbeddedTable
from rsvm_torch.linear.preprocessing.duplicates import is_seldom_repeated
from rsvm_torch.linear.preprocessing.groups import first_of_each, group_indices, joined

LARGEST_SHARE = 0.2  # of the rows, which is one fold. Two columns can chain all rows together


def fold_groups(
    table: EmbeddedTable | None, groups: ArrayLike | None, known: np.ndarray, n: int
) -> np.ndarray | None:
    """For each of the ``known`` rows among all ``n``, its group's first; ``None`` if all are alone.

    A text or picture that many rows have is a stock phrase, which new rows will have too.
    """
    alone = np.arange(len(known))
    found = alone if groups is None else first_of_each(group_indices(groups, n)[known])
    for column in table.features.columns if table else ():
        if column.kind in (TEXT, PICTURE):
            first = first_of_each(group_indices(column.values, n)[known])
            is_shared = is_seldom_repeated(first, np.ones(len(known), bool))
            wider = joined(found, np.where(is_shared, first, alone))
            if _largest(wider) <= max(LARGEST_SHARE * len(known), _largest(found)):
                found = wider
    return None if np.array_equal(found, alone) else found


def _largest(groups: np.ndarray) -> int:
    return int(np.bincount(groups).max())
