"""The labels that somebody has checked."""

import numpy as np
from numpy.typing import ArrayLike

UNVERIFIED = -1


def verified_indices(verified_labels: ArrayLike | None, classes: np.ndarray, n: int) -> np.ndarray:
    """``(n,)`` each row's verified class, or ``UNVERIFIED``."""
    found = np.full(n, UNVERIFIED)
    if verified_labels is None:
        return found
    values: np.ma.MaskedArray = np.ma.asarray(verified_labels, dtype=object)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"verified_labels must have one entry for each of the {n} rows of y, with None or NaN "
            f"for a row that is not verified; got shape {values.shape}."
        )
    index = {label: k for k, label in enumerate(classes.astype(object))}
    for row, value in enumerate(values.ravel().tolist()):
        if value is None or str(value != value) != "False":  # pandas' NA is neither true nor false
            continue
        if value not in index:
            raise ValueError(
                f"verified_labels[{row}] is {value!r}, which is no class of y. The classes are "
                f"{classes.tolist()}."
            )
        found[row] = index[value]
    return found


def shared_with_duplicates(verified: np.ndarray, originals: np.ndarray) -> np.ndarray:
    """``verified``, extended to the duplicates of verified rows, unless their checks disagree."""
    rows = np.flatnonzero(verified != UNVERIFIED)
    highest = np.full(len(verified), UNVERIFIED)
    np.maximum.at(highest, originals[rows], verified[rows])
    is_disputed = np.isin(originals, originals[rows][verified[rows] != highest[originals[rows]]])
    return np.where(is_disputed, verified, highest[originals])
