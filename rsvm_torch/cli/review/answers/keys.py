"""The key by which an answer finds its row. A change to it needs a new version of the file.

It begins with a digest of the row's content: the cells that the model reads. A number, a date or a
time counts by its value, which is read as a model reads new rows. So the digest outlasts sorting,
new columns, a corrected label and another spelling. A picture's file counts by its bytes.

To tell rows of equal content apart, there follow their number, a ``q`` if the report asked about
this one, and a short digest of each other column: ``3f9c1a0b7d2e4c6a8b10.2q.9e107d.e4d909``.
"""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

from rsvm_torch.classifier.columns import Featuriser
from rsvm_torch.classifier.columns.category import as_any_file_has_it
from rsvm_torch.classifier.columns.featuriser import FittedColumn
from rsvm_torch.classifier.columns.measurement import Measurement
from rsvm_torch.classifier.tables import Column, is_missing, tidy
from rsvm_torch.classifier.tables.pictures import PictureFiles
from rsvm_torch.cli.files import folder
from rsvm_torch.cli.review.io.added import PICTURE_PREFIX
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.migrations import answers as migrations

KEY_DIGITS = 20
ID_DIGITS = 6
ASKED = "q"
VALUE_DIGITS = 12  # of a fraction; a spreadsheet may round the others


class Key(NamedTuple):
    """The parts of a key."""

    content: str
    n_alike: int = 1  # the rows with that content
    ids: Sequence[str] = ()
    is_asked: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        content, *rest = text.split(".")
        if not rest:
            return cls(content)
        return cls(content, int(rest[0].removesuffix(ASKED)), rest[1:], rest[0].endswith(ASKED))

    def __str__(self) -> str:
        return ".".join([self.content, f"{self.n_alike}{ASKED * self.is_asked}", *self.ids])


class KeyColumns(NamedTuple):
    """The names of the columns behind the keys.

    Attributes:
        measured: how the numbers, dates and times among the ``content`` are read. It is ``None``
            for migrated keys, which have a spelling of their own.
    """

    content: Sequence[str]
    ids: Sequence[str] = ()
    measured: Sequence[FittedColumn] | None = ()

    def contents(self, source: Source) -> list[str]:
        """Of every row."""
        columns = _columns(source, self.content)
        spell = self._spelling()
        read = Featuriser(self.measured, None).transform(source.table) if self.measured else None
        values = {own.column: own.values for own in read.columns} if read else {}
        return _digests({own: _spelled(own, spell, values.get(own)) for own in columns})

    def identities(self, source: Source) -> list[list[str]]:
        """By ID column, the digest of every row. That of a picture is of its path."""
        spell = self._spelling()
        found = []
        for name in self.ids:
            cells = {own: map(spell, own.cells) for own in _columns(source, [name])}
            digests = _digests(cells) or [""] * len(source.table)
            found.append([own[:ID_DIGITS] for own in digests])
        return found

    def keys(self, source: Source) -> Callable[[int], Key]:
        """That of any row."""
        contents = self.contents(source)
        n_alike = Counter(contents)
        identities = self.identities(source)
        return lambda k: Key(contents[k], n_alike[contents[k]], [own[k] for own in identities])

    def _spelling(self) -> Callable[[str], str]:
        return lru_cache(2**16)(_migrated if self.measured is None else _canonical)


OF_A_FOLDER = KeyColumns([folder.PATH], [folder.PATH])


def key_columns(featuriser: Featuriser, ids: Sequence[str]) -> KeyColumns:
    measured = [own for own in featuriser.used if isinstance(own.reading, Measurement)]
    return KeyColumns([own.name for own in featuriser.used], ids, measured)


def picture_keys(source: Source) -> list[str]:
    """The cells by which a folder's result knows its pictures."""
    return [PICTURE_PREFIX + own for own in OF_A_FOLDER.contents(source)]


def _columns(source: Source, names: Iterable[str]) -> list[Column]:
    wanted = set(map(tidy, names))
    return [own for own in source.table.columns if tidy(own.name) in wanted and own != source.label]


def _spelled(
    column: Column, spell: Callable[[str], str], values: Iterable[float] | None
) -> Iterable[str]:
    """Each cell by its value or its picture's bytes, and if it has neither, by its text."""
    if values is not None:
        pairs = zip(values, column.cells, strict=True)
        return (spell(cell) if math.isnan(value) else _numeral(value) for value, cell in pairs)
    if isinstance(files := column.pictures, PictureFiles):
        return (files.digest(cell) or spell(cell) for cell in column.cells)
    return map(spell, column.cells)


def _digests(columns: Mapping[Column, Iterable[str]]) -> list[str]:
    names = [tidy(own.name) for own in columns]
    rows = (sorted(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return [hashlib.sha256(json.dumps(row).encode()).hexdigest()[:KEY_DIGITS] for row in rows]


def _numeral(value: float) -> str:
    return str(int(value)) if value.is_integer() else f"{value:.{VALUE_DIGITS}g}"


def unguarded(cell: str) -> str:
    """Tidy, and without the apostrophe that guards against formulas."""
    return tidy(cell).lstrip("'")


def _canonical(cell: str) -> str:
    return as_any_file_has_it(unguarded(cell))


def _migrated(cell: str) -> str:
    text = unguarded(cell)
    return "" if is_missing(text) else migrations.key_text(text)
