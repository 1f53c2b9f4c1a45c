"""Numbers and dates, whose cells can be read in two notations: ``1,250`` or ``3/4/2025``."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar, Self

import numpy as np

from rsvm_torch.columns.cells import Cells
from rsvm_torch.columns.reading import Reading, Values


@dataclass(frozen=True, eq=False)
class Measurement(Reading):
    """A reading that keeps the notation of the cells that it was fitted on.

    Attributes:
        notation: ``None`` if none of those depended on it, as in a workbook. A new cell then has
            whichever it fits, or if it fits both, the one that is usual in its kind of file.
        is_proved: whether that notation explained more of those cells than the other.
    """

    notation: str | None = None
    is_proved: bool = False

    notations: ClassVar[tuple[str, str]]
    choice: ClassVar[str]  # what a message calls the difference between them

    @abstractmethod
    def parse(self, cells: Cells, notation: str) -> np.ndarray:
        """``(n,)`` values, with NaN for a cell that does not fit."""

    @abstractmethod
    def usual_notation(self, cells: Cells) -> str: ...

    @abstractmethod
    def features(self, values: np.ndarray) -> np.ndarray: ...

    def fitted(self, cells: Cells) -> tuple[Self, np.ndarray] | None:
        """The reading that explains most cells, and their values; ``None`` if too few fit."""
        both = {notation: self.parse(cells, notation) for notation in self.notations}
        explained = {notation: np.sum(~np.isnan(values)) for notation, values in both.items()}
        usual = self.usual_notation(cells)
        best = max(both, key=lambda notation: (explained[notation], notation == usual))
        fitting = set(compress(cells.texts, ~np.isnan(both[best])))
        if not cells.mostly_fit(fitting):
            return None
        first, second = both.values()
        is_indifferent = np.array_equal(first, second, equal_nan=True)
        is_proved = len(set(explained.values())) > 1
        notation = None if is_indifferent else best
        return replace(self, notation=notation, is_proved=is_proved), both[best]

    def read(self, cells: Cells) -> Values:
        notation = self.notation or self.usual_notation(cells)
        [other] = set(self.notations) - {notation}
        values = self.parse(cells, notation)
        otherwise = values  # the second pass is spared where it could add nothing
        if not self.is_proved or np.isnan(values[cells.filled]).any():
            otherwise = self.parse(cells, other)
        if self.notation is None:
            values = np.where(np.isnan(values), otherwise, values)

        notes = []
        ambiguous = np.flatnonzero(abs(values - otherwise) > 0)
        if len(ambiguous) and not self.is_proved:
            cell = cells.quoted(ambiguous[0])
            notes.append(f"{cell} is ambiguous; its {self.choice} was taken as {notation!r}.")
        misfits = np.flatnonzero(np.isnan(values) & cells.filled)
        expected = f"a {self.kind}"
        if not np.isnan(otherwise[misfits[:1]]).all():
            expected += f" with the {self.choice} {notation!r}"
        notes += cells.misfit_notes(misfits, expected)
        return Values(values, self.features(values), int(np.isnan(values).sum()), notes)
