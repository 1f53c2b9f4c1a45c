"""The columns of some table once they are read, and the rows of numbers that they make."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from rsvm_torch.classifier.columns.reading import Reading
from rsvm_torch.classifier.tables import Column
from rsvm_torch.labels.checking import mixed_bits
from rsvm_torch.support.arrays import Matrix


@dataclass(frozen=True, eq=False)
class ReadColumn:
    """A column, its reading, and the fields of the ``Values`` that this gave."""

    column: Column
    reading: Reading
    values: Any
    n_missing: int
    notes: list[str]

    @property
    def kind(self) -> str:
        return self.reading.kind

    @cached_property
    def features(self) -> Matrix:
        return self.reading.features(self.values)

    @property
    def identities(self) -> Any:
        return self.reading.identities(self.values)


class TableFeatures(NamedTuple):
    """The columns that are used, sorted by name so that their order in a file changes nothing."""

    columns: list[ReadColumn]

    @property
    def notes(self) -> list[str]:
        """On the cells that did not fit, or were ambiguous."""
        by_position = sorted(self.columns, key=lambda own: own.column.position)
        return [note for own in by_position for note in own.notes]

    def hashes(self) -> np.ndarray:
        """``(n,)`` of each row's values. Unlike its features, those depend on no other row."""
        found = np.zeros(1, np.uint64)
        for own in self.columns:
            found = mixed_bits(found + _bits(own.identities))
        return found

    def piece(self, rows: slice) -> "TableFeatures":
        """Some of the rows. The notes and the counts are still those of the whole."""
        return TableFeatures(
            [
                replace(own, column=own.column.take(rows), values=own.values[rows])
                for own in self.columns
            ]
        )

    def matrix(self, embeddings: Mapping[Column, np.ndarray]) -> Matrix:
        """The rows. They are sparse if there are words or levels.

        A text's ``(n, width)`` embedding stands beside its words, which make up for an encoder
        that does not suit it.
        """
        blocks = [block for _, block in self._blocks(embeddings)]
        if all(isinstance(block, np.ndarray) for block in blocks):
            return np.concatenate([block.T for block in blocks], dtype=float).T
        return scipy.sparse.hstack([csr_array(own, dtype=float) for own in blocks], format="csr")

    def owners(self, embeddings: Mapping[Column, np.ndarray]) -> list[Column]:
        """The column behind each feature of that matrix."""
        return [column for column, block in self._blocks(embeddings) for _ in range(block.shape[1])]

    def _blocks(self, embeddings: Mapping[Column, np.ndarray]) -> Iterator[tuple[Column, Matrix]]:
        for own in self.columns:
            yield own.column, own.features
            if own.column in embeddings:
                yield own.column, embeddings[own.column]


def _bits(identities: Any) -> np.ndarray:
    """A number is rounded to float32, since a spreadsheet may change its last digits."""
    if isinstance(identities, np.ndarray):
        mantissas, exponents = np.frexp(np.nan_to_num(identities.astype(float), nan=np.pi))
        return (np.ldexp(mantissas.astype(np.float32).astype(float), exponents) + 0.0).view(
            np.uint64
        )
    return np.array([zlib.crc32(own.encode(errors="replace")) for own in identities], np.uint64)
