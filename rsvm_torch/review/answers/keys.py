"""The key by which an answer finds its row. A change to it needs a new version of the file.

It is a digest of the row's cells, without the label. That outlasts sorting, new columns, a
corrected label, and the ways in which a spreadsheet respells numbers and dates. A picture's file
counts by its bytes, so it may move to another folder.
"""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache

from rsvm_torch.review.files.source import Source
from rsvm_torch.tables import is_missing, tidy
from rsvm_torch.tables.pictures import PictureFiles

KEY_DIGITS = 20
PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
MOST_DIGITS = 15  # that a float keeps; a longer number is an ID
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ t].*)?")


def row_keys(source: Source, names: Iterable[str], rows: Iterable[int]) -> list[str]:
    """The keys of these ``rows``, from the columns of these ``names``."""
    wanted = set(map(tidy, names))
    columns = {own: name for own in source.table.columns if (name := tidy(own.name)) in wanted}
    columns.pop(source.label, None)
    canonical = cache(_canonical)
    keys = []
    for k in rows:
        parts = []
        for column, name in columns.items():
            cell, files = column.cells[k], column.pictures
            digest = files.digest(cell) if isinstance(files, PictureFiles) else None
            parts.append((name, digest or canonical(cell)))
        keys.append(hashlib.sha256(json.dumps(sorted(parts)).encode()).hexdigest()[:KEY_DIGITS])
    return keys


def _canonical(cell: str) -> str:
    """What the spellings of a cell share: 007 is 7.0, and 2025-01-05 is 5.1.25 or 1/5/2025."""
    text = tidy(cell).lstrip("'")
    if is_missing(text):
        return ""
    if PLAIN_NUMBER.fullmatch(text) and not (text.isdigit() and len(text) > MOST_DIGITS):
        return f"{float(text.replace(',', '.')):.{MOST_DIGITS}g}"
    if DATE.fullmatch(text) and not re.search("[a-su-z]", text):
        parts = [int(part) % 100 for part in re.findall(r"\d{1,9}", text)]
        return str(sorted(filter(None, parts)))
    return text
