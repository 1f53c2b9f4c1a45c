"""What a table's columns mean: decided once, applied to any rows, and stored.

Meaning belongs to a model, and spelling to a file. A ``Featuriser`` gives each column a
``Reading``, which ``choice`` picks and of which each kind has a file. ``notation`` settles how each
file spells its numbers and dates.
"""

from rsvm_torch.classifier.columns.category import CategoryReading
from rsvm_torch.classifier.columns.choice import CONSTANT, EMPTY
from rsvm_torch.classifier.columns.features import ReadColumn, TableFeatures
from rsvm_torch.classifier.columns.featuriser import Featuriser
from rsvm_torch.classifier.columns.picture import PictureReading
from rsvm_torch.classifier.columns.state import READINGS
from rsvm_torch.classifier.columns.text import TextReading
from rsvm_torch.classifier.tables.typed import NUMBER

CATEGORY = CategoryReading.kind
TEXT = TextReading.kind
PICTURE = PictureReading.kind
KINDS = tuple(READINGS)

__all__ = [
    "CATEGORY",
    "CONSTANT",
    "EMPTY",
    "KINDS",
    "NUMBER",
    "PICTURE",
    "TEXT",
    "Featuriser",
    "ReadColumn",
    "TableFeatures",
]
