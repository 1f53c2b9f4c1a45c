"""Decide what kind of thing each column holds, by the rows that have a label."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsvm_torch.review import values
from rsvm_torch.review.table import Table
from rsvm_torch.review.words import count_words
from rsvm_torch.tables import Binary, Nested, Number

NUMBER = "number"
DATE = "date"
CATEGORY = "category"
TEXT = "text"
PICTURE = "picture"
USED = (NUMBER, DATE, CATEGORY, TEXT, PICTURE)
EMPTY = "empty"
ID = "an ID"
IGNORED = "ignored"

MOST = 0.9  # of the filled cells decide a column's kind; the other cells are typing errors
MOST_PLACEHOLDERS = 3  # different words, such as "unknown", that stand for a missing measurement
LEAST_MEASUREMENTS = 10  # different values beside them; fewer are the levels of a category
PROSE_WORDS = 3.0  # a cell has more on average if it is text
PHRASE_WORDS = 1.5  # or more than this, if most cells differ
DENSE_IDS = 1.5  # row numbers span at most this many times their count, even after deletions
SERIAL_DATES = (36_526, 51_136)  # 2000 and 2040, as a spreadsheet counts days
ID_NAME = re.compile(r"(.*[\W_])?(id|uuid|guid)|index|row ?(names?|number)?|#|n[or]\.?|unnamed: 0")


class Column(NamedTuple):
    """One column of a table."""

    name: str
    position: int
    kind: str  # one of USED, or why it is left out
    values: Any = None  # for every row: a float, seconds since 1970, tidy text or a digest
    n_missing: int = 0
    decimal: str | None = None  # the mark, if the cells prove it
    notes: tuple[str, ...] = ()

    def without(self, rows: Collection[int]) -> "Column":
        """The column of a table that has left out these ``rows``."""
        if self.values is None:
            return self
        kept = [value for k, value in enumerate(self.values) if k not in rows]
        return self._replace(values=np.array(kept) if self.kind in (NUMBER, DATE) else kept)


def read_columns(table: Table, positions: Sequence[int], known: np.ndarray) -> list[Column]:
    """A column whose notation is in doubt follows the others. So does the sheet, when written."""
    columns = [_Reader(table, j, known).read() for j in positions]
    marks = {column.decimal for column in columns if column.decimal}
    if len(marks) == 1 and marks != {table.sheet.decimal}:
        table.sheet.decimal = marks.pop()
        return [_Reader(table, j, known).read() for j in positions]
    return columns


class _Reader:
    def __init__(self, table: Table, position: int, known: np.ndarray) -> None:
        self.table = table
        self.known = known
        self.cells = table.column(position)
        tidied = {cell: values.tidy(cell) for cell in set(self.cells)}
        self.texts = [tidied[cell] for cell in self.cells]
        missing = set(filter(values.is_missing, tidied.values()))
        self.filled = np.array([text not in missing for text in self.texts])
        self.sample = Counter(self.texts[i] for i in known if self.filled[i])
        n_missing = int(np.sum(~self.filled))
        self.blank = Column(table.names[position], position, EMPTY, n_missing=n_missing)
        spaced_name = re.sub(r"(?<=[a-z])(?=I[dD])", " ", self.blank.name)
        self.is_named_as_id = bool(ID_NAME.fullmatch(values.tidy(spaced_name)))

    def read(self) -> Column:
        if not self.sample:
            return self.blank
        if len({self.texts[i] for i in self.known}) == 1:
            return self.blank._replace(kind="the same in every row")
        if any(isinstance(cell, Binary) for cell in self.cells):
            return self.blank._replace(kind="binary data")
        is_nested = any(isinstance(cell, Nested) for cell in self.cells)
        if is_nested and not any('"' in text for text in self.sample):
            return self.blank._replace(kind="lists of numbers")
        distinct_share = len(self.sample) / self.sample.total()
        if self.is_named_as_id and distinct_share > MOST:
            return self.blank._replace(kind=ID)
        # A code with leading zeros, or one that repeats an ID, is a name and not an amount.
        is_padded = self._mean(lambda text: bool(re.fullmatch(r"0\d+", text))) > 1 - MOST
        if is_padded or self.is_named_as_id:
            return self._as_words(distinct_share)
        return self._as_numbers() or self._as_dates() or self._as_words(distinct_share)

    def _as_numbers(self) -> Column | None:
        if not self._mostly_fit(set(filter(values.has_digit, self.sample))):
            return None
        readings = values.numbers(self.cells, self.texts)
        column, mark = self._best(NUMBER, readings, self.table.sheet.decimal, "decimal mark")
        if column is None:
            return None
        own = column.values[self.known]
        own = own[~np.isnan(own)]
        are_distinct = len(set(own)) == len(own) > 2
        are_whole = not (own % 1).any()
        if are_distinct and are_whole and np.ptp(own) < DENSE_IDS * len(own):
            return self.blank._replace(kind="row numbers")
        are_serial_dates = SERIAL_DATES[0] <= own.min() and own.max() <= SERIAL_DATES[1]
        if are_serial_dates and len(set(own)) >= LEAST_MEASUREMENTS:
            note = (
                f"Column {column.name!r} is used as numbers. If they are a spreadsheet's serial "
                "numbers of dates, format them as dates, so that weekdays and seasons count too."
            )
            column = column._replace(notes=(*column.notes, note))
        is_text = not any(isinstance(cell, Number) for cell in self.cells)
        return column._replace(decimal=mark if is_text else None)

    def _as_dates(self) -> Column | None:
        like_dates = [text for text in self.sample if values.DATE.fullmatch(text)]
        if not self._mostly_fit(set(like_dates)):
            return None
        readings = {
            "day first": values.dates(self.texts, day_first=True),
            "month first": values.dates(self.texts, day_first=False),
        }
        is_european = self.table.sheet.decimal == "," or "." in like_dates[0][:3]
        usual = "day first" if is_european else "month first"
        return self._best(DATE, readings, usual, "order")[0]

    def _as_words(self, distinct_share: float) -> Column:
        n_words = self._mean(count_words)
        if n_words > PROSE_WORDS or (n_words > PHRASE_WORDS and distinct_share > 0.5):
            return self.blank._replace(kind=TEXT, values=self.texts)
        if distinct_share > MOST:
            return self.blank._replace(kind=ID)
        return self.blank._replace(kind=CATEGORY, values=[text.rstrip(".") for text in self.texts])

    def _best(
        self, kind: str, readings: dict[str, np.ndarray], usual: str, what: str
    ) -> tuple[Column | None, str | None]:
        """The reading that explains most cells, and its name unless the other explains as many."""
        explained = {name: np.sum(~np.isnan(found[self.known])) for name, found in readings.items()}
        best = max(explained, key=lambda name: (explained[name], name == usual))
        found = readings[best]
        if not self._mostly_fit({self.texts[i] for i in self.known if not np.isnan(found[i])}):
            return None, None

        notes = []
        is_proved = len(set(explained.values())) > 1
        ambiguous = np.flatnonzero(np.ptp(list(readings.values()), axis=0) > 0)
        if len(ambiguous) and not is_proved:
            cell = self._cell(ambiguous[0])
            notes.append(f"{cell} is ambiguous; its {what} was taken as {best!r}.")
        unread = np.flatnonzero(np.isnan(found) & self.filled)
        if len(unread):
            others = f", like {len(unread) - 1} more in that column" if len(unread) > 1 else ""
            notes.append(
                f"{self._cell(unread[0])} is not a {kind}, and counts as a missing value{others}."
            )
        n_missing = int(np.isnan(found).sum())
        column = self.blank._replace(
            kind=kind, values=found, n_missing=n_missing, notes=tuple(notes)
        )
        return column, best if is_proved else None

    def _mostly_fit(self, fitting: set[str]) -> bool:
        """Whether most cells are among the ``fitting``, apart from words for a missing value."""
        misfits = Counter({text: n for text, n in self.sample.items() if text not in fitting})
        n_fitting = self.sample.total() - misfits.total()
        n_errors = misfits.total()
        if len(fitting) >= LEAST_MEASUREMENTS:
            n_errors -= sum(n for _, n in misfits.most_common(MOST_PLACEHOLDERS) if n > 1)
        return n_fitting >= MOST * (n_fitting + n_errors)

    def _mean(self, measure: Callable[[str], float]) -> float:
        """Over the filled cells of the rows that have a label."""
        return sum(n * measure(text) for text, n in self.sample.items()) / self.sample.total()

    def _cell(self, k: int) -> str:
        where = self.table.where(k).capitalize()
        return f"{where}: {self.cells[k][:40]!r} in column {self.blank.name!r}"
