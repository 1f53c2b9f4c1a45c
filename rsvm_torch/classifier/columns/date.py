"""Dates, with or without a time. Their features are the moment, and its phase in three cycles.

pandas parses each cell. Left to itself, it would swap day and month where a cell does not fit, take
the century from today's date, and see a date in any number. So it gets only cells that have a
date's form, with those parts settled.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.measurement import Measurement, Settled
from rsvm_torch.classifier.columns.notation import Parsed
from rsvm_torch.classifier.tables.typed import DATE

DAY_FIRST, MONTH_FIRST = ORDERS = "day first", "month first"
DAY_OF_MONTH = r"\d\d?(st|nd|rd|th)?"
MONTH = r"[a-z]{3,9}\.?"
YEAR = r"(?P<year>\d{4}|\d\d)"
CENTURY = r"(19|20)\d\d"
CLOCK = r"(?P<clock>([ t,]+| at )\d\d?([: apz+-].*)?)?"
NUMBERED = re.compile(rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?{YEAR}{CLOCK}")
NAMED = re.compile(
    rf"(?P<day>([a-z]+day,? |[a-z]{{3}},? )?({DAY_OF_MONTH}[-. ]+{MONTH}|{MONTH} {DAY_OF_MONTH}))"
    rf"[-, ]+{YEAR}{CLOCK}"
)
YEAR_FIRST = re.compile(rf"(\d{{4}}([-/.])\d\d?\2\d\d?|{CENTURY}[01]\d[0-3]\d){CLOCK}")
PERIOD = re.compile(rf"{CENTURY}(-\d\d|-?q[1-4]|-\d\d-\d\d/[-\d]{{10}})|{MONTH} {CENTURY}")
UTC_BESIDE_OFFSET = re.compile(r"(utc|gmt|z) ?(?=[-+]\d)|(?<=\d) utc\Z")  # pandas flips the sign
LAST_SHORT_YEAR = 68  # of this century, as in POSIX
DAY = 86_400.0  # seconds
PERIODS = (DAY, 7 * DAY, 365.2425 * DAY)


@dataclass(frozen=True, eq=False)
class DateReading(Measurement):
    """The values are seconds since 1970. A time with no zone is taken as UTC."""

    kind = DATE
    notations = ORDERS
    choice = "order of day and month"
    example = "2025-03-31"

    def value(self, text: str, notation: str) -> float:
        return seconds(text, notation)

    def in_doubt(self, cells: Cells, parsed: Parsed, trained: str | None) -> Settled:
        """Dates with dots have the day first."""
        has_dots = "." in cells.texts[parsed.ambiguous[0]][:3]
        if has_dots and trained != MONTH_FIRST:
            return Settled(DAY_FIRST)
        if trained and not has_dots:
            return Settled(trained, is_guess=self.notation is not None and not self.is_proved)
        option = ", or fit with day-first or month-first as its kind"
        raise self.ambiguity(cells, parsed, "no date in the file has a day above 12", option)

    def features(self, values: np.ndarray) -> np.ndarray:
        return with_phases(values, PERIODS)


def are_dates(cells: Cells) -> bool:
    forms = (YEAR_FIRST, NUMBERED, NAMED, PERIOD)
    if not cells.mostly(lambda text: any(form.fullmatch(text) for form in forms)):
        return False
    reading = DateReading()
    return reading.fits(cells, reading.parse(cells).values())


def with_phases(values: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """The ``values``, and the sine and cosine of their phase in each period."""
    angles = 2 * np.pi * np.column_stack([values % period / period for period in periods])
    return np.column_stack([values, np.sin(angles), np.cos(angles)])


def seconds(text: str, order: str) -> float:
    """Since 1970, or NaN. A period, such as a month, counts by its start."""
    import pandas as pd

    try:
        if PERIOD.fullmatch(text):
            return pd.Period(text.partition("/")[0].upper()).start_time.timestamp()
        if match := NUMBERED.fullmatch(text):
            first = match["first"].zfill(2)
            second = match["second"].zfill(2)
            month_and_day = f"{second}-{first}" if order == DAY_FIRST else f"{first}-{second}"
            return timestamp(f"{_full(match['year'])}-{month_and_day}{match['clock'] or ''}")
        if match := NAMED.fullmatch(text):
            return timestamp(f"{match['day']} {_full(match['year'])}{match['clock'] or ''}")
        return timestamp(text) if YEAR_FIRST.fullmatch(text) else math.nan
    except (ValueError, OverflowError):
        return math.nan


def timestamp(text: str) -> float:
    """Of a date that has one reading. It raises ``ValueError`` if that is none."""
    import pandas as pd

    text = UTC_BESIDE_OFFSET.sub("", text).replace(".m.", "m")
    return pd.Timestamp(text.upper()).timestamp()


def _full(year: str) -> str:
    if len(year) == 4:
        return year
    return ("20" if int(year) <= LAST_SHORT_YEAR else "19") + year
