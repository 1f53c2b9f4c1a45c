"""Rows that are the same but for their labels, of which one must be wrong, or for their split."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsvm_torch.columns import ReadColumn
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Column, Table


def conflicting_duplicates(columns: Sequence[ReadColumn], labels: Labels) -> list[np.ndarray]:
    """The groups of rows that agree in all ``columns`` and not in their labels, in file order.

    A verified label replaces the given one, so a conflict that has been settled is left out.
    """
    current = labels.current
    features = pd.DataFrame(dict(enumerate(column.values for column in columns)))
    is_blank = (features.isna() | (features == "")).all(axis=1)
    features = features[(current != NO_LABEL) & ~is_blank]
    features = features[features.duplicated(keep=False)]
    group_numbers = features.groupby(list(features), dropna=False, sort=False).ngroup()
    groups = (rows.to_numpy() for rows in features.index.groupby(group_numbers).values())
    return [rows for rows in groups if len(set(current[rows])) > 1]


def copies_across_splits(table: Table, pictures: ReadColumn, split: Column) -> list[str]:
    """A note on the pictures that are in several splits, and so flatter a test score."""
    rows = defaultdict(list)
    for k, digest in enumerate(pictures.values):
        rows[digest].append(k)
    copies = [
        " and ".join(map(table.where, own))
        for digest, own in rows.items()
        if digest and len({split.cells[k] for k in own}) > 1
    ]
    return [f"The same picture is in several splits: {listed(copies, '; ')}."] if copies else []
