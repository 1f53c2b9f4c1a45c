"""Rows that must stay in one fold, or else they would vouch for each other."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rsvm_torch.support.absent import is_absent


def group_indices(groups: ArrayLike, n: int) -> np.ndarray:
    """``(n,)`` for each row, the first row of its group. A row with no group is alone."""
    values = np.asarray(groups, dtype=object)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"groups must have one entry for each of the {n} rows; got shape {values.shape}."
        )
    first: dict[object, int] = {}
    found = [
        row if is_absent(name) or name == "" else first.setdefault(name, row)
        for row, name in enumerate(values.ravel().tolist())
    ]
    return np.array(found, int)


def together(originals: np.ndarray, groups: ArrayLike | None) -> np.ndarray:
    """``(n,)`` for each row, the first among its duplicates and its group."""
    if groups is None:
        return originals
    return joined(originals, group_indices(groups, len(originals)))


def joined(groups: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The least groups that keep those of both together. All three are like ``group_indices``."""
    n = len(groups)
    rows = np.tile(np.arange(n), 2)
    links = coo_array((np.ones(2 * n), (rows, np.concatenate([groups, others]))), (n, n))
    return first_of_each(connected_components(links, directed=False)[1])


def first_of_each(kinds: np.ndarray) -> np.ndarray:
    """``(n,)`` for each row, the first row of the same kind."""
    _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
    return first[kind]
