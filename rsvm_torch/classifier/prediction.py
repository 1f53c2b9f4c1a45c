"""A fitted classifier's probabilities for new rows."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.ensemble import Ensemble
from rsvm_torch.classifier.reader import EmbeddedTable, TableReader
from rsvm_torch.classifier.tables import Table
from rsvm_torch.linear.estimators.inputs import checked_new_rows
from rsvm_torch.support.arrays import Matrix

PIECE_ROWS = 4096  # that are embedded and predicted at a time


class Predicted(NamedTuple):
    """Of some consecutive rows."""

    probabilities: np.ndarray  # (m, n_classes)
    unreadable: dict[int, str]  # by the index among them, a picture that cannot be read, and why
    notes: list[str]


def probabilities(model: Ensemble, rows: Matrix, table: EmbeddedTable | None) -> np.ndarray:
    """``(n, n_classes)``. The ``table`` behind the rows names their columns in a warning."""
    return model.probabilities(checked_new_rows(rows, model.linear, partial(name_of, table)))


def name_of(table: EmbeddedTable | None, feature: int) -> object:
    """What a message calls the column behind a feature."""
    return table.owners()[feature].name if table else feature


def in_pieces(
    model: Ensemble, reader: TableReader, table: Table, progress: bool
) -> Iterator[Predicted]:
    """The features of texts and pictures take much memory, so only their tables are cut.

    The table is read whole before, since any of its rows may show how it is spelled.
    """
    features = reader.featuriser.transform(table)
    is_bulky = any(own.kind in (TEXT, PICTURE) for own in features.columns)
    size = PIECE_ROWS if is_bulky else max(len(table), 1)
    for start in range(0, len(table), size):
        rows = slice(start, start + size)
        piece = features.piece(rows) if size < len(table) else features
        embedded = reader.embed(table.select(()).take(rows), piece, progress)
        found = probabilities(model, embedded.matrix(), embedded)
        yield Predicted(found, embedded.unreadable, [] if start else features.notes)
