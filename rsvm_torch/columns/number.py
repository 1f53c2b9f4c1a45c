"""Numbers, with either decimal mark, thousands separators, a currency or a unit."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rsvm_torch.columns.cells import LEAST_MEASUREMENTS, Cells
from rsvm_torch.columns.measurement import Measurement
from rsvm_torch.columns.reading import Values
from rsvm_torch.tables import Number

MARKS = (".", ",")
PLAIN = {
    mark: re.compile(rf"[-+]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?") for mark in MARKS
}
PLAIN_COLUMN = re.compile(r"(?:-?(?:0|[1-9][0-9]{0,99}+)(?:\.[0-9]++)?(?:e[-+][0-9]{2})?\n)++")
ONLY_WITH_POINT = re.compile(r"\.(?![0-9]{3}\n)")  # any other could group thousands
THOUSANDS = {".": re.compile(r"[,\s']"), ",": re.compile(r"[.\s']")}
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({THOUSANDS[mark].pattern}\d{{3}})+([{mark}]\d*)?")
    for mark in MARKS
}
ACCOUNTANTS_MINUS = re.compile(r"\A\((.*)\)\Z|\A(.*\d)-\Z")
SYMBOL = re.compile(r"[$€£¥₹] ?| ?[$€£¥₹%]")
DIGIT = re.compile(r"\d")
UP_TO_UNIT = re.compile(r"\A.*\d\)?-?")
SERIAL_DATES = (36_526, 51_136)  # 2000 and 2040, as a spreadsheet counts days


@dataclass(frozen=True, eq=False)
class NumberReading(Measurement):
    """A percentage is its hundredth, as in a workbook. The ``unit`` may follow any number."""

    unit: str = ""

    kind = "number"
    notations = MARKS
    choice = "decimal mark"

    def parse(self, cells: Cells, notation: str) -> np.ndarray:
        is_plain = PLAIN[notation].fullmatch

        def value(text: str) -> float:
            if is_plain(text):
                return number(text, notation)
            bare = number(SYMBOL.sub("", text).removesuffix(self.unit), notation)
            return bare / 100 if "%" in text else bare

        values = cells.converted(value)
        if Number in cells.types:
            stored = [
                float(cell) if type(cell) is Number else np.nan for cell in cells.column.cells
            ]
            values = np.where(np.isnan(stored), values, stored)
        return np.where(np.isfinite(values), values, np.nan)

    def usual_notation(self, cells: Cells) -> str:
        return cells.decimal

    def features(self, values: np.ndarray) -> np.ndarray:
        return values[:, None]

    def read(self, cells: Cells) -> Values:
        is_point = self.notation == "." and self.is_proved
        if not is_point or (plain := plain_decimals(cells)) is None:
            found = super().read(cells)
        else:
            found = Values(plain, self.features(plain), 0, [])
        distinct = np.unique(found.values[~np.isnan(found.values)])
        earliest, latest = SERIAL_DATES
        if len(distinct) >= LEAST_MEASUREMENTS and earliest <= distinct[0] < distinct[-1] <= latest:
            found.notes.append(
                f"Column {cells.column.name!r} is used as numbers. If they are a spreadsheet's "
                "serial numbers of dates, format them as dates, so that weekdays and seasons count "
                "too."
            )
        return found


def fit_number(cells: Cells) -> tuple[NumberReading, np.ndarray] | None:
    """The reading and the values, if the cells are numbers."""
    with_digits = set(filter(DIGIT.search, cells.counts))
    if not cells.mostly_fit(with_digits):
        return None
    endings = Counter(
        "" if text[-1].isdecimal() else UP_TO_UNIT.sub("", SYMBOL.sub("", text))
        for text in with_digits
    )
    unit = next((end for end, count in endings.items() if 2 * count > endings.total()), "")
    return NumberReading(unit=unit).fitted(cells)


def plain_decimals(cells: Cells) -> np.ndarray | None:
    """The values of a full column that a program wrote as text, if it proves the decimal point.

    Embeddings come as hundreds of such columns, which this reads without a look at each cell.
    """
    if Number in cells.types:
        return None
    own = cells.column.cells
    text = "\n".join(own) + "\n"
    if text.count("\n") != len(own):  # a cell has a line break of its own
        return None
    if not (PLAIN_COLUMN.fullmatch(text) and ONLY_WITH_POINT.search(text)):
        return None
    return np.fromiter(map(float, own), float, len(own))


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
