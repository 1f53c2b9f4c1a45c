"""Vectors of one length, such as embeddings: a feature for each entry."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rsvm_torch.classifier.columns.cells import MOST, Cells
from rsvm_torch.classifier.columns.measurement import LEAST_READABLE
from rsvm_torch.classifier.columns.reading import Reading, Values
from rsvm_torch.classifier.tables.typed import VECTOR

LIST = re.compile(r"\[([-+\d\s.,enaul]+)\]")  # as JSON, Python or NumPy writes one


@dataclass(frozen=True, eq=False)
class VectorReading(Reading):
    """A missing entry is the ``mean`` of training, which says nothing for or against any class."""

    mean: np.ndarray

    kind = VECTOR

    def read(self, cells: Cells) -> Values:
        width = len(self.mean)
        values = _vectors(cells, width)
        is_absent = np.isnan(values).all(1)
        misfits = np.flatnonzero(is_absent & cells.filled)
        expected = f"a list of {width} numbers"
        if len(misfits) > LEAST_READABLE * cells.filled.sum():
            raise cells.refusal(misfits[0], f"is not {expected}, as it was in training.")
        return Values(values, int(is_absent.sum()), cells.misfit_notes(misfits, expected))

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), self.mean, values)

    def identities(self, values: np.ndarray) -> list[str]:
        return [
            "" if np.isnan(row).all() else hashlib.sha256(row.tobytes()).hexdigest()
            for row in values
        ]


def are_lists(cells: Cells) -> bool:
    return cells.mostly(LIST.fullmatch)


def fit_vector(cells: Cells) -> VectorReading | None:
    """``None`` unless most cells hold equally many numbers."""
    typed = cells.column.typed
    if typed and typed.kind == VECTOR:
        width = typed.values.shape[1]
    else:
        [(width, _)] = Counter(len(_entries(text)) for text in cells.counts).most_common(1)
    values = _vectors(cells, width)
    is_known = ~np.isnan(values)
    if is_known.any(1).sum() < MOST * cells.filled.sum():
        return None
    return VectorReading(np.nansum(values, 0) / np.maximum(is_known.sum(0), 1))


def _vectors(cells: Cells, width: int) -> np.ndarray:
    """``(n, width)``, with NaN for a cell that has another length."""
    values = np.full((len(cells.filled), width), np.nan)
    typed = cells.column.typed
    if typed is None:
        for row, text in zip(values, cells.texts, strict=True):
            if len(entries := _entries(text)) == width:
                row[:] = entries
    elif typed.values.shape == values.shape:
        values[:] = typed.values
    values[np.isinf(values)] = np.nan
    return values


def _entries(text: str) -> np.ndarray:
    """Empty if it is no list of numbers."""
    match = LIST.fullmatch(text)
    words = match[1].replace(",", " ").replace("null", "nan").split() if match else []
    try:
        return np.array(words, float)
    except ValueError:
        return np.empty(0)
