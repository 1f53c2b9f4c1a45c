"""Decide what kind of thing a column holds."""

import re

import numpy as np

from rsvm_torch.columns import bookkeeping
from rsvm_torch.columns.category import fit_category
from rsvm_torch.columns.cells import MOST, Cells
from rsvm_torch.columns.date import fit_date
from rsvm_torch.columns.number import NumberReading, fit_number, plain_decimals
from rsvm_torch.columns.picture import are_web_addresses, fit_picture
from rsvm_torch.columns.reading import Reading
from rsvm_torch.columns.text import fit_text, is_prose
from rsvm_torch.tables import Binary, Nested

EMPTY = "empty"
CONSTANT = "the same in every row"
ZERO_PADDED = re.compile(r"0\d+")


def choose_reading(cells: Cells, with_pictures: bool) -> Reading | str:
    """How to read the column, or why it is left out."""
    column = cells.column
    is_named_as_id = bookkeeping.is_named_as_id(column)
    plain = None if is_named_as_id else plain_decimals(cells)
    if plain is not None and np.ptp(plain) > 0:
        return bookkeeping.held_by_numbers(plain) or NumberReading(".", is_proved=True)
    if not cells.counts:
        return EMPTY
    if with_pictures and column.pictures:
        if are_web_addresses(column):
            return "web addresses, which are never opened"
        return fit_picture(cells.table, column)
    if len(cells.counts) == 1 and len(set(cells.texts)) == 1:
        return CONSTANT
    if Binary in cells.types:
        return "binary data"
    if Nested in cells.types and not any('"' in text for text in cells.counts):
        return "lists of numbers"
    if bookkeeping.is_index(cells):
        return bookkeeping.ROW_NUMBERS

    if is_named_as_id and cells.distinct_share > MOST:
        return bookkeeping.ID
    # A code with leading zeros, or one that repeats an ID, is a name and not an amount.
    n_padded = sum(cells.counts[text] for text in filter(ZERO_PADDED.fullmatch, cells.counts))
    is_padded = n_padded / cells.counts.total() > 1 - MOST
    if is_padded or is_named_as_id:
        return _as_words(cells)
    if found := fit_number(cells):
        reading, values = found
        return bookkeeping.held_by_numbers(values) or reading
    return fit_date(cells) or _as_words(cells)


def _as_words(cells: Cells) -> Reading | str:
    if is_prose(cells):
        return fit_text(cells)
    return bookkeeping.ID if cells.distinct_share > MOST else fit_category(cells)
