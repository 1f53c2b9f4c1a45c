"""Tell what the ``X`` of ``fit`` and ``predict`` is. All but a matrix becomes a table."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from rsvm_torch.classifier.columns import PICTURE, TEXT, Featuriser
from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.choice import BINARY, RAGGED
from rsvm_torch.classifier.columns.featuriser import FittedColumn
from rsvm_torch.classifier.columns.kinds import declared_kinds
from rsvm_torch.classifier.columns.label_copies import Target, label_copies
from rsvm_torch.classifier.columns.picture import fit_picture
from rsvm_torch.classifier.columns.text import fit_text, is_prose
from rsvm_torch.classifier.tables import Table, TableError, from_frame, from_items
from rsvm_torch.classifier.tables.pictures import is_in_memory
from rsvm_torch.labels import GivenLabels
from rsvm_torch.support.absent import is_absent
from rsvm_torch.support.devices import on_host
from rsvm_torch.support.listing import listed

PICTURE_AXES = (3, 4)  # of an array of pictures, which are grey or have channels
EXPECTED = "X must be a list of texts, a list of pictures or their paths, a DataFrame or a matrix"


def is_frame(X: object) -> bool:
    """Whether ``X`` has named columns, as in pandas, polars, Arrow or Hugging Face's datasets."""
    return hasattr(X, "columns") or hasattr(X, "column_names")


def as_table(X: Any) -> Table | None:
    """``None`` for a matrix. A list has one column, named ``text`` or ``picture``."""
    if scipy.sparse.issparse(X):
        return None
    if isinstance(X, str | bytes | os.PathLike | Mapping):
        raise TypeError(f"{EXPECTED}; got one {type(X).__name__}.")
    if hasattr(X, "collect"):
        raise TypeError(f"{EXPECTED}; got a {type(X).__name__}. Pass X.collect().")
    if is_frame(X):
        return _not_empty(from_frame(X.to_pandas() if hasattr(X, "to_pandas") else X))
    items = _items(on_host(X))
    if items is None:
        return None
    table = _not_empty(from_items("X", items))
    (column,) = table.columns
    return table.select([replace(column, name=PICTURE if column.pictures else TEXT)])


def named_by_position(X: Any, names: Sequence[str]) -> Table:
    """A matrix, for a model that was fitted on a ``DataFrame`` with these columns."""
    import pandas as pd

    values = np.asarray(on_host(X), dtype=None if hasattr(X, "dtype") else object)
    if values.shape[1:] != (len(names),):
        raise ValueError(
            f"X must have the columns that the model was fitted on, {listed(names)}; got the "
            f"shape {values.shape}."
        )
    return _not_empty(replace(from_frame(pd.DataFrame(values, columns=names)), name="X"))


def fit_to_items(table: Table) -> Featuriser:
    """A list holds texts even if they are so short that a table's would be categories."""
    (column,) = table.columns
    cells = Cells(table, column)
    if not any(cells.texts):
        raise ValueError("Every item of X is empty.")
    reading = fit_picture(cells) if column.pictures else fit_text(cells)
    return Featuriser(
        [FittedColumn(column.name, 0, 1, reading, cells.n_missing / len(table))], None
    )


def fit_to_frame(table: Table, labels: GivenLabels, name: str, kinds: Mapping) -> Featuriser:
    """The labelled rows decide what each column holds. ``name`` is that of the labels' column."""
    target = Target(labels.given, labels.classes.tolist(), name)
    leaves = [column for column in table.columns if not column.has_fields]
    featuriser = Featuriser.fit(
        table,
        labels.known.tolist(),
        with_pictures=True,
        kinds=declared_kinds(table, kinds),
        left_out=label_copies(leaves, target, least_flags=2),
    )
    if not featuriser.used:
        reasons = listed([f"{own.name!r} is {own.kind}" for own in featuriser.columns], "; ")
        raise ValueError(f"X has no column to learn from: {reasons}.")
    for own in featuriser.columns:
        if own.kind in (BINARY, RAGGED):
            warnings.warn(f"Column {own.name!r} is left out: it holds {own.kind}.", stacklevel=6)
    return featuriser


def with_fitted_name(table: Table, featuriser: Featuriser, by_name: bool) -> Table:
    """For a model of one column of texts or pictures, the table's one such column, renamed.

    ``by_name`` says that the model's rows and these both came as tables. A column of other texts
    then does not stand in for the one that it was fitted on.
    """
    used = featuriser.used
    if len(used) != 1 or table.find(used[0].name):
        return table
    (wanted,) = used
    if wanted.kind == PICTURE:
        found = [own for own in table.columns if own.pictures]
    elif wanted.kind == TEXT and not by_name:
        found = list(table.columns)
        if len(found) > 1:
            columns = (Cells(table, own) for own in found)
            found = [cells.column for cells in columns if cells.counts and is_prose(cells)]
    else:
        return table
    if len(found) != 1:
        raise TableError(
            f"The model reads {wanted.kind}s, and {table.name} has {len(found)} columns of those. "
            f"Name the one to read {wanted.name!r}."
        )
    return table.select([replace(found[0], name=wanted.name)])


def _items(X: Any) -> list[object] | None:
    """The texts or pictures in ``X``; ``None`` if it holds numbers, or rows of them."""
    if not isinstance(X, Iterable):
        return None
    if hasattr(X, "ndim") and np.asarray(X).dtype.kind in "biufc":
        values = np.asarray(X)
        if X.ndim == 1 and len(values) and np.isnan(values).all():  # texts that are all missing
            return [None] * len(values)
        return list(values) if X.ndim in PICTURE_AXES else None
    if getattr(X, "shape", ())[1:] == (1,):
        X = np.asarray(X)[:, 0]
        return list(X) if any(isinstance(item, str) for item in X) else None
    items = list(X)
    is_item = (isinstance(own, str | bytes | os.PathLike) or is_in_memory(own) for own in items)
    is_blank = all(np.ndim(own) == 0 and is_absent(own) for own in items)
    return items if is_blank or any(is_item) else None


def _not_empty(table: Table) -> Table:
    if not len(table):
        raise ValueError("X has no rows.")
    return table
