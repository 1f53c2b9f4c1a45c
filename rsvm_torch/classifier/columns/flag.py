"""Flags, in whichever words a file has for true and false."""

import math
from dataclasses import dataclass

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.measurement import Measurement
from rsvm_torch.classifier.tables.spelling import plain
from rsvm_torch.classifier.tables.typed import FLAG

PAIRS = (
    *("true/false", "1/0", "yes/no", "t/f", "y/n", "ja/nein", "oui/non", "sí/no", "si/no"),
    # A spreadsheet saves its truth values in the language of its menus.
    *("wahr/falsch", "vrai/faux", "verdadero/falso", "verdadeiro/falso", "vero/falso"),
    *("waar/onwaar", "prawda/fałsz", "sant/falskt", "истина/ложь"),
)
WORDS = {word: 1.0 - k for pair in PAIRS for k, word in enumerate(pair.split("/"))}


@dataclass(frozen=True, eq=False)
class FlagReading(Measurement):
    """The values are 1 and 0."""

    kind = FLAG
    example = "true or false"

    def value(self, text: str, notation: str) -> float:
        return truth(text)


def truth(text: str) -> float:
    """1 or 0 for a word for true or false, and NaN for any other."""
    return WORDS.get(plain(text), math.nan)


def are_flags(cells: Cells) -> bool:
    """With a third answer, such as "maybe", they are a category. Digits alone are numbers."""
    if any(math.isnan(truth(text)) for text in cells.counts):
        return False
    are_told_apart = len(cells.counts) == 1 or len(set(map(truth, cells.counts))) == 2
    return are_told_apart and any(map(str.isalpha, cells.counts))
