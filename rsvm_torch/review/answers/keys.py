"""The key by which an answer finds its row. A change to it needs a new version of the file.

It begins with a digest of the row's content: the cells that the model reads. That outlasts sorting,
new columns, new row numbers, a corrected label, and the ways in which a spreadsheet respells
numbers and dates. A picture's file counts by its bytes, so it may be moved and renamed. Version 1
had this part alone, and counted row numbers and IDs as content.

To tell rows of equal content apart, there follow their number and a short digest of each other
column, as in ``3f9c1a0b7d2e4c6a8b10.2.9e107d.e4d909``.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple, Self

from rsvm_torch.review.files.added import PICTURE_PREFIX
from rsvm_torch.review.files.source import Source
from rsvm_torch.tables import folder, is_missing, tidy
from rsvm_torch.tables.pictures import PictureFiles

KEY_DIGITS = 20
ID_DIGITS = 6
PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
MOST_DIGITS = 15  # that a float keeps; a longer number is an ID
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ t].*)?")


class Key(NamedTuple):
    """The parts of a key."""

    content: str
    n_alike: int = 1  # the rows with that content
    ids: Sequence[str] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        content, *rest = text.split(".")
        return cls(content, int(rest[0]), rest[1:]) if rest else cls(content)

    def __str__(self) -> str:
        return ".".join([self.content, str(self.n_alike), *self.ids])


class KeyColumns(NamedTuple):
    """The names of the columns behind the keys."""

    content: Sequence[str]
    ids: Sequence[str] = ()

    def keys(self, source: Source, rows: Sequence[int], n_alike: Sequence[int]) -> list[Key]:
        parts = self.contents(source, rows), n_alike, self.identities(source, rows)
        return list(map(Key, *parts))

    def contents(self, source: Source, rows: Iterable[int]) -> list[str]:
        return _digests(source, self.content, rows)

    def identities(self, source: Source, rows: Sequence[int]) -> list[list[str]]:
        by_column = [_digests(source, [name], rows) for name in self.ids]
        return [[own[i][:ID_DIGITS] for own in by_column] for i in range(len(rows))]


OF_A_FOLDER = KeyColumns([folder.PATH])


def picture_keys(source: Source) -> list[str]:
    """The cells by which a folder's result knows its pictures."""
    contents = OF_A_FOLDER.contents(source, range(len(source.table)))
    return [PICTURE_PREFIX + own for own in contents]


def _digests(source: Source, names: Iterable[str], rows: Iterable[int]) -> list[str]:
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
