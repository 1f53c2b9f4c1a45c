"""Rows that are the same but for their labels, of which one must be wrong, or for their split."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rsvm_torch.classifier.columns import PICTURE, ReadColumn, TableFeatures
from rsvm_torch.classifier.columns.embedding import Embedding
from rsvm_torch.classifier.tables import Column, Table
from rsvm_torch.cli.review.findings.similar_pictures import resized_copies
from rsvm_torch.cli.review.labels import NO_LABEL, Labels
from rsvm_torch.support.listing import listed


def equal_rows(columns: Sequence[ReadColumn]) -> np.ndarray:
    """``(n,)`` numbers that are equal for rows that agree in all ``columns``; -1 for blank rows."""
    values = pd.DataFrame(dict(enumerate(column.identities for column in columns)))
    is_blank = (values.isna() | (values == "")).all(axis=1)
    groups = values.groupby(list(values), dropna=False, sort=False).ngroup()
    return groups.mask(is_blank, -1).to_numpy()


def conflicting_duplicates(
    features: TableFeatures, embeddings: Mapping[Column, Embedding], labels: Labels
) -> list[np.ndarray]:
    """The groups of equal rows whose labels differ, in file order.

    A verified label replaces the given one, so a conflict that has been settled is left out. If the
    rows are pictures and nothing else, a resized copy counts too.
    """
    columns = features.columns
    groups = equal_rows(columns)
    current = labels.current
    rows = np.flatnonzero((current != NO_LABEL) & (groups >= 0))
    if [own.kind for own in columns] == [PICTURE]:
        vectors = embeddings[columns[0].column].vectors
        pairs = groups[resized_copies(columns[0], vectors, rows, current)]
        links = coo_array((np.ones(len(pairs)), pairs.T), (groups.max() + 1,) * 2)
        groups = connected_components(links, directed=False)[1][groups]
    members = defaultdict(list)
    for k in rows:
        members[groups[k]].append(k)
    return [np.array(own) for own in members.values() if len(set(current[own])) > 1]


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
