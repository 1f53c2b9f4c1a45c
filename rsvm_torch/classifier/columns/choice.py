"""Decide what kind of thing a column holds, or take the user's word for it."""

import re
from collections.abc import Callable

import numpy as np

from rsvm_torch.classifier.columns import bookkeeping
from rsvm_torch.classifier.columns.category import fit_category
from rsvm_torch.classifier.columns.cells import MOST, Cells
from rsvm_torch.classifier.columns.date import DAY_FIRST, MONTH_FIRST, DateReading, are_dates
from rsvm_torch.classifier.columns.flag import FlagReading, are_flags
from rsvm_torch.classifier.columns.number import DIGIT, are_whole, fit_number
from rsvm_torch.classifier.columns.picture import are_web_addresses, fit_picture
from rsvm_torch.classifier.columns.reading import Reading
from rsvm_torch.classifier.columns.text import fit_text, is_prose
from rsvm_torch.classifier.columns.time import TimeReading, are_times
from rsvm_torch.classifier.columns.vector import are_lists, fit_vector
from rsvm_torch.classifier.tables import Binary, Nested, TableError
from rsvm_torch.classifier.tables.typed import DATE, FLAG, NUMBER, TIME, VECTOR

EMPTY = "empty"
CONSTANT = "the same in every row"
BINARY = "binary data"
RAGGED = "lists of different lengths"
ZERO_PADDED = re.compile(r"0\d+")
COMPACT_DATES = (1900_01_01, 2099_12_31)

BY_KIND: dict[str, Callable[[Cells], Reading | None]] = {
    NUMBER: fit_number,
    FLAG: lambda _: FlagReading(),
    DATE: lambda _: DateReading(),
    "day-first": lambda _: DateReading(DAY_FIRST, is_proved=True),
    "month-first": lambda _: DateReading(MONTH_FIRST, is_proved=True),
    TIME: lambda _: TimeReading(),
    "category": fit_category,
    "text": fit_text,
    VECTOR: fit_vector,
    "picture": fit_picture,
}


def declared_reading(cells: Cells, kind: str) -> Reading | str:
    """A reading of this ``kind``, whatever the cells look like. It may yet refuse them."""
    if not cells.filled.any():
        return EMPTY
    reading = BY_KIND[kind](cells)
    if reading is None:
        raise TableError(
            f"{cells.table.name}: the kind of column {cells.column.name!r} was given as {kind!r}, "
            "but it does not hold lists of equally many numbers."
        )
    return reading


def choose_reading(cells: Cells, with_pictures: bool) -> Reading | str:
    """How to read the column, or why it is left out."""
    column = cells.column
    if not cells.filled.any():
        return EMPTY
    if with_pictures and column.pictures:
        if are_web_addresses(column):
            return "web addresses, which are never opened"
        return fit_picture(cells)
    if cells.is_constant:
        return CONSTANT
    if column.is_categorical and cells.distinct_share <= MOST:
        return fit_category(cells)
    if column.typed is None:
        return _of_text(cells)
    if column.typed.kind == NUMBER:
        return _of_numbers(cells, fit_number(cells), column.typed.values)
    return BY_KIND[column.typed.kind](cells) or RAGGED


def _of_text(cells: Cells) -> Reading | str:
    if Binary in cells.types:
        return BINARY
    if are_lists(cells):
        return fit_vector(cells) or RAGGED
    if Nested in cells.types and not any('"' in text for text in cells.counts):
        return RAGGED
    if are_flags(cells):
        return FlagReading()
    if are_times(cells):
        return TimeReading()
    # A code with leading zeros is a name and not an amount.
    n_padded = sum(cells.counts[text] for text in filter(ZERO_PADDED.fullmatch, cells.counts))
    if n_padded <= (1 - MOST) * cells.counts.total() and cells.mostly(DIGIT.search):
        reading = fit_number(cells)
        parsed = reading.parse(cells)
        values = parsed.values(parsed.proved or cells.table.decimal)
        if reading.fits(cells, values):
            return _of_numbers(cells, reading, values)
    return DateReading() if are_dates(cells) else _of_words(cells)


def _of_numbers(cells: Cells, reading: Reading, values: np.ndarray) -> Reading | str:
    """Only whole numbers may be something else, whatever the column is called."""
    values = values[np.isfinite(values)]
    if not len(values):
        return EMPTY
    if not are_whole(values):
        return reading
    if bookkeeping.is_index(cells):
        return bookkeeping.ROW_NUMBERS
    if bookkeeping.is_named_as_serial(cells.column) and cells.distinct_share > MOST:
        return bookkeeping.ID
    earliest, latest = COMPACT_DATES
    if earliest <= values.min() and values.max() <= latest and are_dates(cells):
        return DateReading()
    if bookkeeping.is_named_as_id(cells.column):
        return fit_category(cells)
    return bookkeeping.held_by_integers(cells.column, values) or reading


def _of_words(cells: Cells) -> Reading | str:
    is_unique = cells.distinct_share > MOST
    if is_prose(cells) and not (is_unique and bookkeeping.is_named_as_serial(cells.column)):
        return fit_text(cells)
    return bookkeeping.ID if is_unique else fit_category(cells)
