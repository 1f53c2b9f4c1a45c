"""Decide what kind of thing each column holds, by the rows that have a label."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rsvm_torch.review import values
from rsvm_torch.review.table import Table
from rsvm_torch.tables.sheet import Number

USED = NUMBER, DATE, CATEGORY, TEXT = "number", "date", "category", "text"
MOST = 0.9  # of the filled cells decide a column's kind; the other cells are slips
PROSE, PHRASES = 3.0, 1.5  # words a cell that make text; the second if most cells differ
DENSE_IDS = 1.5  # row numbers span at most this many times their count, even after deletions
ID_NAME = re.compile(r"(.*[\W_])?(id|uuid|guid)|index|row ?(names?|number)?|#|n[or]\.?|unnamed: 0")
UNSPACED = r"[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]"  # Thai, Japanese and Chinese letters


class Column(NamedTuple):
    """One column of a table."""

    name: str
    position: int
    kind: str  # one of USED, or why it is left out
    values: Any = None  # for every row: floats, moments or tidy text
    gaps: int = 0
    decimal: str | None = None  # the mark, if the cells prove it
    notes: tuple[str, ...] = ()


def read_columns(table: Table, positions: Sequence[int], known: np.ndarray) -> list[Column]:
    """A column whose notation is in doubt follows the others. So does the sheet, when written."""
    columns = [_Reader(table, j, known).read() for j in positions]
    marks = {column.decimal for column in columns} - {None}
    if len(marks) == 1 and marks != {table.sheet.decimal}:
        table.sheet.decimal = str(marks.pop())
        return [_Reader(table, j, known).read() for j in positions]
    return columns


class _Reader:
    def __init__(self, table: Table, position: int, known: np.ndarray) -> None:
        self.table, self.known, self.cells = table, known, table.column(position)
        tidied = {cell: values.tidy(cell) for cell in set(self.cells)}
        self.texts = [tidied[cell] for cell in self.cells]
        gaps = {text for text in tidied.values() if values.is_gap(text)}
        self.filled = np.array([text not in gaps for text in self.texts])
        self.sample = [self.texts[i] for i in known if self.filled[i]]
        self.blank = Column(
            table.names[position], position, "empty", gaps=int((~self.filled).sum())
        )
        spaced = re.sub(r"(?<=[a-z])(?=I[dD])", " ", self.blank.name)
        self.named_as_id = bool(ID_NAME.fullmatch(values.tidy(spaced)))

    def read(self) -> Column:
        if not self.sample:
            return self.blank
        if len({self.texts[i] for i in self.known}) == 1:
            return self.blank._replace(kind="the same in every row")
        distinct = len(set(self.sample)) / len(self.sample)
        if self.named_as_id and distinct > MOST:
            return self.blank._replace(kind="an ID")
        # A code with leading zeros, or one that repeats an ID, is a name and not an amount.
        padded = np.mean([bool(re.fullmatch(r"0\d+", text)) for text in self.sample]) > 1 - MOST
        found = None if padded or self.named_as_id else self._as_numbers() or self._as_dates()
        return found or self._as_words(distinct)

    def _as_numbers(self) -> Column | None:
        if np.mean([bool(re.search(r"\d", text)) for text in self.sample]) < MOST:
            return None
        read = values.numbers(self.cells, self.texts)
        usual = self.table.sheet.decimal
        column, mark = self._best(NUMBER, read, usual, "decimal mark")
        if column is None:
            return None
        own = column.values[self.known]
        own = own[~np.isnan(own)]
        distinct, whole = len(set(own)) == len(own) > 2, not (own % 1).any()
        if distinct and whole and np.ptp(own) < DENSE_IDS * len(own):
            return self.blank._replace(kind="row numbers")
        is_text = not any(isinstance(cell, Number) for cell in self.cells)
        return column._replace(decimal=mark if is_text else None)

    def _as_dates(self) -> Column | None:
        if np.mean([bool(values.DATE.fullmatch(text)) for text in self.sample]) < MOST:
            return None
        orders = {"day first": True, "month first": False}
        read = {name: values.dates(self.texts, first) for name, first in orders.items()}
        european = self.table.sheet.decimal == "," or "." in self.sample[0][:3]
        seconds = {
            name: (found - values.EPOCH).dt.total_seconds().to_numpy()
            for name, found in read.items()
        }
        return self._best(DATE, seconds, "day first" if european else "month first", "order")[0]

    def _best(
        self, kind: str, readings: dict[str, np.ndarray], usual: str, what: str
    ) -> tuple[Column | None, str | None]:
        """The reading that explains most cells, and its name unless the other explains as many."""
        explained = {name: np.sum(~np.isnan(found[self.known])) for name, found in readings.items()}
        best = max(explained, key=lambda name: (explained[name], name == usual))
        if explained[best] < MOST * len(self.sample):
            return None, None
        found, proved, notes = readings[best], len(set(explained.values())) > 1, []
        differ = np.flatnonzero(np.ptp([*readings.values()], axis=0) > 0)
        if len(differ) and not proved:
            notes.append(f"{self._cell(differ[0])} is ambiguous; its {what} was taken as {best!r}.")
        if len(slips := np.flatnonzero(np.isnan(found) & self.filled)):
            others = f", like {len(slips) - 1} more in that column" if len(slips) > 1 else ""
            notes.append(f"{self._cell(slips[0])} is no {kind}, and counts as a gap{others}.")
        gaps = int(np.isnan(found).sum())
        column = self.blank._replace(kind=kind, values=found, gaps=gaps, notes=tuple(notes))
        return column, best if proved else None

    def _as_words(self, distinct: float) -> Column:
        words = np.mean(
            [len(text.split()) + len(re.findall(UNSPACED, text)) / 2 for text in self.sample]
        )
        if words > PROSE or (words > PHRASES and distinct > 0.5):
            return self.blank._replace(kind=TEXT, values=self.texts)
        if distinct > MOST:
            return self.blank._replace(kind="an ID")
        return self.blank._replace(kind=CATEGORY, values=[text.rstrip(".") for text in self.texts])

    def _cell(self, row: int) -> str:
        return (
            f"Line {self.table.lines[row]}: {self.cells[row][:40]!r} in column {self.blank.name!r}"
        )
