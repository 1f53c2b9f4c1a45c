"""Cells that can be read in two notations, such as ``1,250`` or ``3/4/2025``.

The notation belongs to a file. A column's own cells prove it if some fit only one, and otherwise
the file's other columns may. Only then does the training file have a say.
"""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from rsvm_torch.classifier.columns.cells import MOST

ONLY = ""  # the notation of cells that have no other


class Parsed:
    """A column's ``(n,)`` values by notation, with NaN for a cell that does not fit that."""

    def __init__(self, by_notation: Mapping[str, np.ndarray]) -> None:
        self.by_notation = by_notation

    @cached_property
    def proofs(self) -> dict[str, np.ndarray]:
        """By notation, the rows that fit no other."""
        if len(self.by_notation) == 1:
            return {}
        fits = {notation: ~np.isnan(own) for notation, own in self.by_notation.items()}
        is_alone = np.logical_xor(*fits.values())
        return {notation: np.flatnonzero(own & is_alone) for notation, own in fits.items()}

    @cached_property
    def ambiguous(self) -> np.ndarray:
        """The rows that have two values."""
        if len(self.by_notation) == 1:
            return np.empty(0, int)
        first, second = self.by_notation.values()
        return np.flatnonzero(abs(first - second) > 0)

    @property
    def proved(self) -> str | None:
        """The notation that the proofs agree on, but for typing errors."""
        n_proofs = sum(map(len, self.proofs.values()))
        for notation, rows in self.proofs.items():
            if len(rows) and len(rows) >= MOST * n_proofs:
                return notation
        return None

    @property
    def is_mixed(self) -> bool:
        return self.proved is None and any(map(len, self.proofs.values()))

    def values(self, notation: str | None = None) -> np.ndarray:
        """An ambiguous cell is read in this ``notation``, and any other in the one that it fits."""
        preferred = sorted(self.by_notation, key=lambda own: own != notation)
        values, *others = (self.by_notation[own] for own in preferred)
        return np.where(np.isnan(values), others[0], values) if others else values


def agreed(found: Collection[str | None], notations: Collection[str]) -> str | None:
    """The one of these ``notations`` that was ``found``, unless both were."""
    own = set(notations).intersection(found)
    return own.pop() if len(own) == 1 else None
