"""Columns with one amount a row: numbers, flags, dates and times."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rsvm_torch.classifier.columns.cells import MOST, Cells
from rsvm_torch.classifier.columns.notation import ONLY, Parsed, agreed
from rsvm_torch.classifier.columns.reading import Reading, Values
from rsvm_torch.classifier.tables import TableError

LEAST_READABLE = 0.5  # of a new column's filled cells


class Spelling(NamedTuple):
    """The notations that the columns of a file prove, and those that they had in training."""

    proved: frozenset[str | None] = frozenset()
    trained: frozenset[str | None] = frozenset()


class Settled(NamedTuple):
    """A column's notation in one file; ``None`` if no cell depends on it."""

    notation: str | None
    is_guess: bool = False


@dataclass(frozen=True, eq=False)
class Measurement(Reading):
    """The fields say how the training file was spelled, for new files that cannot tell.

    Attributes:
        notation: ``None`` if no cell depended on it, as in a workbook.
        is_proved: whether it was more than a guess.
        placeholders: the words, such as "unknown", that stood for a missing value.
    """

    notation: str | None = None
    is_proved: bool = False
    placeholders: Sequence[str] = ()

    notations: ClassVar[tuple[str, ...]] = (ONLY,)
    choice: ClassVar[str] = ""  # what a message calls the difference between them
    example: ClassVar[str]  # of a cell that can be read

    @abstractmethod
    def value(self, text: str, notation: str) -> float:
        """That of a tidy cell, or NaN."""

    def in_doubt(self, cells: Cells, parsed: Parsed, trained: str | None) -> Settled:
        """The notation of ambiguous cells in a file that proves none. It may refuse them."""
        return Settled(trained)

    def features(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]

    def parse(self, cells: Cells) -> Parsed:
        typed = cells.column.typed
        if typed is None or typed.kind != self.kind:
            return Parsed({own: self.parse_text(cells, own) for own in self.notations})
        is_infinite = np.isinf(typed.values)
        values = np.where(is_infinite, np.nan, typed.values) if is_infinite.any() else typed.values
        if typed.notation is None:
            return Parsed({ONLY: values})
        nothing = np.full(len(values), np.nan)
        return Parsed({own: values if own == typed.notation else nothing for own in self.notations})

    def parse_text(self, cells: Cells, notation: str) -> np.ndarray:
        return cells.converted(lambda text: self.value(text, notation))

    def fits(self, cells: Cells, values: np.ndarray) -> bool:
        """Whether enough of the cells gave ``values`` to make the column one of this kind."""
        return cells.fitting_share(cells.texts_of(cells.misfits(values))) >= MOST

    def trained(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Self:
        """With the spelling of the training file."""
        settled = self.settle(cells, parsed, spelling)
        misfits = cells.texts_of(cells.misfits(parsed.values()))
        return replace(
            self,
            notation=settled.notation or self.notation,
            is_proved=self.is_proved or not (settled.notation is None or settled.is_guess),
            placeholders=cells.placeholders(misfits),
        )

    def settle(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Settled:
        if parsed.proved or not len(parsed.ambiguous):
            return Settled(parsed.proved)
        if parsed.is_mixed:
            first, second = (cells.column.cells[rows[0]] for rows in parsed.proofs.values())
            reason = f"the column has both {first[:40]!r} and {second[:40]!r}"
            raise self.ambiguity(cells, parsed, reason)
        of_others = agreed(spelling.proved, self.notations)
        were_mixed = spelling.trained.issuperset(self.notations)
        if of_others and not were_mixed:
            return Settled(of_others)
        trained = self.notation or agreed(spelling.trained, self.notations)
        return self.in_doubt(cells, parsed, trained)

    def read(self, cells: Cells) -> Values:
        return self.read_as(cells, self.parse(cells), Spelling())

    def read_as(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Values:
        """As part of a file with this ``spelling``."""
        settled = self.settle(cells, parsed, spelling)
        values = parsed.values(settled.notation)
        misfits = cells.misfits(values)
        self._require_readable(cells, misfits)
        notes = cells.misfit_notes(misfits, f"a {self.kind}")
        if settled.is_guess:
            cell = cells.quoted(parsed.ambiguous[0])
            notes.append(
                f"{cell} is ambiguous; its {self.choice} was taken as {settled.notation!r}."
            )
        return Values(values, cells.n_missing + len(misfits), notes)

    def ambiguity(self, cells: Cells, parsed: Parsed, reason: str, option: str = "") -> TableError:
        return cells.refusal(
            parsed.ambiguous[0],
            f"has no certain {self.choice}, since {reason}. Write that column like "
            f"{self.example}{option}.",
        )

    def _require_readable(self, cells: Cells, rows: np.ndarray) -> None:
        """One word in place of every value, such as "unknown", leaves the column merely empty."""
        misfits = cells.texts_of(rows)
        unknown = [text for text in misfits if text not in self.placeholders]
        if not unknown or (len(unknown) == 1 and not any(map(str.isdigit, unknown[0]))):
            return
        n_unknown = sum(misfits[text] for text in unknown)
        is_mostly_unknown = n_unknown > LEAST_READABLE * cells.counts.total()
        if is_mostly_unknown and cells.fitting_share(misfits) < LEAST_READABLE:
            raise cells.refusal(
                cells.texts.index(unknown[0]),
                f"is not a {self.kind}. The model reads {self.kind}s there, and cannot read "
                f"{n_unknown:,} of {cells.counts.total():,} filled cells. Write them like "
                f"{self.example}.",
            )
