"""Numbers, with either decimal mark, thousands separators, a currency or a unit."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rsvm_torch.classifier.columns.cells import LEAST_MEASUREMENTS, Cells
from rsvm_torch.classifier.columns.flag import truth
from rsvm_torch.classifier.columns.measurement import Measurement, Settled, Spelling
from rsvm_torch.classifier.columns.notation import Parsed
from rsvm_torch.classifier.columns.reading import Values
from rsvm_torch.classifier.tables import Number, TableError
from rsvm_torch.classifier.tables.typed import NUMBER

MARKS = (".", ",")
PLAIN = {
    mark: re.compile(rf"[-+]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?") for mark in MARKS
}
THOUSANDS = {".": re.compile(r"[,\s'’]"), ",": re.compile(r"[.\s'’]")}
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({THOUSANDS[mark].pattern}\d{{3}})+([{mark}]\d*)?")
    for mark in MARKS
}
ACCOUNTANTS_MINUS = re.compile(r"\A\((.*)\)\Z|\A(.*\d)-\Z")
SYMBOL = re.compile(r"[$€£¥₹] ?| ?[$€£¥₹%]")
DIGIT = re.compile(r"\d")
UP_TO_UNIT = re.compile(r"\A.*\d\)?-?")
SERIAL_DATES = (36_526, 51_136)  # 2000 and 2040, as a spreadsheet counts days
SLACK = 10.0  # a likely number is within this factor of the sizes in training; marks differ by 1000


@dataclass(frozen=True, eq=False)
class NumberReading(Measurement):
    """A percentage is its hundredth, as in a workbook. True is 1.

    Attributes:
        unit: that may follow any number.
        sizes: the least and the largest absolute value in training, apart from zero, if known.
        is_whole: whether all of those were whole numbers.
    """

    unit: str = ""
    sizes: Sequence[float] = ()
    is_whole: bool = False

    kind = NUMBER
    notations = MARKS
    choice = "decimal mark"
    example = "1250 or 1.25, in the unit of training"

    def value(self, text: str, notation: str) -> float:
        if PLAIN[notation].fullmatch(text):
            return number(text, notation)
        was_flag = self.is_whole and list(self.sizes) == [1, 1]
        if text in ("true", "false") or (was_flag and text.isalpha()):
            return truth(text)
        bare = number(SYMBOL.sub("", text).removesuffix(self.unit), notation)
        return bare / 100 if "%" in text else bare

    def parse_text(self, cells: Cells, notation: str) -> np.ndarray:
        """A workbook may have numbers of its own among the text."""
        values = super().parse_text(cells, notation)
        if Number not in cells.types:
            return values
        stored = [float(cell) if type(cell) is Number else np.nan for cell in cells.column.cells]
        return np.where(np.isfinite(stored), stored, values)

    def trained(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Self:
        reading = super().trained(cells, parsed, spelling)
        sizes = abs(parsed.values(reading.notation))
        sizes = sizes[sizes > 0]
        if not len(sizes):
            return reading
        extremes = [float(sizes.min()), float(sizes.max())]
        return replace(reading, sizes=extremes, is_whole=are_whole(sizes))

    def settle(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Settled:
        """Weak evidence yields to cells that are likely only in the training file's notation."""
        settled = super().settle(cells, parsed, spelling)
        if settled.notation is None or settled.notation == self.notation:
            return settled
        is_weak = len(parsed.proofs[settled.notation]) <= len(parsed.ambiguous)
        if is_weak and self._likely_marks(parsed) == [self.notation]:
            return Settled(self.notation, is_guess=parsed.proved is not None)
        return settled

    def in_doubt(self, cells: Cells, parsed: Parsed, trained: str | None) -> Settled:
        separator = "," if "," in cells.texts[parsed.ambiguous[0]] else "."
        suggested = cells.table.decimal
        likely = self._likely_marks(parsed)
        if len(likely) == 1:
            [mark] = likely
        elif trained not in (None, separator) and suggested == separator:
            reason = f"the training file had {trained!r} and this one's form suggests {suggested!r}"
            raise self.ambiguity(cells, parsed, reason)
        else:
            mark = trained or suggested or "."
        is_usual = mark == separator == "." or (self.is_proved and mark == self.notation)
        return Settled(mark, is_guess=not is_usual)

    def read_as(self, cells: Cells, parsed: Parsed, spelling: Spelling) -> Values:
        found = super().read_as(cells, parsed, spelling)
        values = found.values[~np.isnan(found.values)] if found.n_missing else found.values
        if len(values):
            found.notes.extend(self._size_notes(cells, values) + _serial_date_notes(cells, values))
        return found

    def _likely_marks(self, parsed: Parsed) -> list[str]:
        """The two readings differ a thousandfold, so often only one is like the training values."""
        both = {mark: values[parsed.ambiguous] for mark, values in parsed.by_notation.items()}
        return [
            mark
            for mark, values in both.items()
            if not self._are_far(values) and (are_whole(values) or not self.is_whole)
        ]

    def _are_far(self, values: np.ndarray) -> bool:
        """Whether most are far larger or far smaller than any in training."""
        if not self.sizes:
            return False
        least, most = self.sizes
        sizes = abs(values)
        is_far = (sizes > most * SLACK) | ((sizes < least / SLACK) & (sizes > 0))
        return bool(2 * np.count_nonzero(is_far) > len(values))

    def _size_notes(self, cells: Cells, values: np.ndarray) -> list[str]:
        """If the training file's mark was a guess, then far values show that it was wrong."""
        if not self._are_far(values):
            return []
        least, most = self.sizes
        finding = (
            f"Most numbers in column {cells.column.name!r} are far from those in training, whose "
            f"sizes ran from {least:g} to {most:g}."
        )
        if self.notation and not self.is_proved:
            raise TableError(
                f"{cells.table.name}: {finding} Their decimal mark was taken as {self.notation!r} "
                "on a guess. Write the training file's numbers like 1250 or 1.25, and fit again."
            )
        return [f"{finding} Are they in another unit?"] if _are_many(values) else []


def fit_number(cells: Cells) -> NumberReading:
    """With the unit that most cells end in."""
    if cells.column.typed:
        return NumberReading()
    endings = Counter(
        "" if text[-1].isdecimal() else UP_TO_UNIT.sub("", SYMBOL.sub("", text))
        for text in filter(DIGIT.search, cells.counts)
    )
    unit = next((end for end, count in endings.items() if 2 * count > endings.total()), "")
    return NumberReading(unit=unit)


def number(text: str, mark: str) -> float:
    """NaN unless ``text`` is a finite number with this decimal mark. It may group thousands."""
    text = text.replace("−", "-")
    if text.endswith((")", "-")):
        text = ACCOUNTANTS_MINUS.sub(r"-\1\2", text)
    if not PLAIN[mark].fullmatch(text):
        if not GROUPED[mark].fullmatch(text):
            return math.nan
        text = THOUSANDS[mark].sub("", text)
    value = float(text.replace(mark, "."))
    return value if math.isfinite(value) else math.nan


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.floor(values)).all())


def _are_many(values: np.ndarray) -> bool:
    return len(np.unique(values)) >= LEAST_MEASUREMENTS


def _serial_date_notes(cells: Cells, values: np.ndarray) -> list[str]:
    earliest, latest = SERIAL_DATES
    if values.min() < earliest or values.max() > latest or not _are_many(values):
        return []
    return [
        f"Column {cells.column.name!r} is used as numbers. If they are a spreadsheet's serial "
        "numbers of dates, format them as dates, so that weekdays and seasons count too."
    ]
