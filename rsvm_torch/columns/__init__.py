"""What a table's columns mean: decided once, applied to any rows, and stored.

A ``Featuriser`` gives each column a ``Reading``. Each kind of column has a file with its reading:
``number``, ``date``, ``category``, ``text`` and ``picture``. ``choice`` picks among them.
"""

from rsvm_torch.columns.category import CategoryReading
from rsvm_torch.columns.choice import CONSTANT, EMPTY
from rsvm_torch.columns.date import DateReading
from rsvm_torch.columns.featuriser import Featuriser, ReadColumn, TableFeatures
from rsvm_torch.columns.number import NumberReading
from rsvm_torch.columns.picture import PictureReading
from rsvm_torch.columns.text import TextReading

NUMBER = NumberReading.kind
DATE = DateReading.kind
CATEGORY = CategoryReading.kind
TEXT = TextReading.kind
PICTURE = PictureReading.kind
KINDS = (NUMBER, DATE, CATEGORY, TEXT, PICTURE)

__all__ = [
    "CATEGORY",
    "CONSTANT",
    "DATE",
    "EMPTY",
    "KINDS",
    "NUMBER",
    "PICTURE",
    "TEXT",
    "Featuriser",
    "ReadColumn",
    "TableFeatures",
]
