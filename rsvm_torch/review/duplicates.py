"""Rows that are the same but for their labels, so that at least one of those labels is wrong."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsvm_torch.review.columns import Column
from rsvm_torch.review.labels import NO_LABEL, Labels


def conflicting_duplicates(columns: Sequence[Column], labels: Labels) -> list[np.ndarray]:
    """The groups of rows that agree in all ``columns`` and not in their labels, in file order.

    A verified label replaces the given one, so a conflict that has been settled is left out.
    """
    current = labels.current
    features = pd.DataFrame({column.position: column.values for column in columns})
    is_blank = (features.isna() | (features == "")).all(axis=1)
    features = features[(current != NO_LABEL) & ~is_blank]
    features = features[features.duplicated(keep=False)]
    group_numbers = features.groupby(list(features), dropna=False, sort=False).ngroup()
    groups = (rows.to_numpy() for rows in features.index.groupby(group_numbers).values())
    return [rows for rows in groups if len(set(current[rows])) > 1]
