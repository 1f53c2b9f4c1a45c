"""Dates, with or without a time. Their features are the moment, and its phase in three cycles.

pandas guesses one format from the first cells, and dateutil swaps day and month where a cell would
not fit. Here a cell's value must depend on nothing but its text and the order that was fitted.
"""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial

import numpy as np

from rsvm_torch.columns.cells import Cells
from rsvm_torch.columns.measurement import Measurement

DAY_FIRST, MONTH_FIRST = ORDERS = "day first", "month first"
MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
YEAR = r"(?P<year>\d{4}|\d\d)"
NAME = r"(?P<name>[a-z]{3,9})\.?"
TIME = r"(?P<time>[ t,].*)?"
FORMS = [
    re.compile(form + TIME)
    for form in (
        r"(?P<year>\d{4})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<gap>[-/.])(?P<second>\d\d?)(?P=gap){YEAR}",
        rf"(?P<day>\d\d?)[-. ]+{NAME}[-, ]+{YEAR}",
        rf"{NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
CLOCK = re.compile(
    r"[ t,]+(?P<hour>\d\d?)(:(?P<minute>\d\d)(:(?P<second>\d\d([.,]\d+)?))?)? ?(?P<half>[ap]m)? ?"
    r"(z|utc|gmt)? ?((?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?( utc)?"
)
LAST_SHORT_YEAR = 68  # of this century, as in POSIX
EPOCH = date(1970, 1, 1)
DAY = 86_400.0  # seconds
PERIODS = (DAY, 7 * DAY, 365.2425 * DAY)


@dataclass(frozen=True, eq=False)
class DateReading(Measurement):
    """The values are seconds since 1970. A time with no zone is taken as UTC."""

    kind = "date"
    notations = ORDERS
    choice = "order"

    def parse(self, cells: Cells, notation: str) -> np.ndarray:
        return cells.converted(partial(seconds, order=notation))

    def usual_notation(self, cells: Cells) -> str:
        first = next(filter(_match, cells.counts), "")
        return DAY_FIRST if cells.decimal == "," or "." in first[:3] else MONTH_FIRST

    def features(self, values: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.column_stack([values % period / period for period in PERIODS])
        return np.column_stack([values, np.sin(angles), np.cos(angles)])


def fit_date(cells: Cells) -> DateReading | None:
    """The reading, if the cells are dates."""
    if not cells.mostly_fit(set(filter(_match, cells.counts))):
        return None
    found = DateReading().fitted(cells)
    return found[0] if found else None


def seconds(text: str, order: str) -> float:
    """Since 1970, or NaN. After a leading year comes the month, whatever the ``order``."""
    match = _match(text)
    if match is None:
        return math.nan
    try:
        return (_day(match.groupdict(), order) - EPOCH).days * DAY + _time_of_day(match["time"])
    except ValueError:
        return math.nan


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in FORMS)), None)


def _day(parts: dict[str, str], order: str) -> date:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year <= LAST_SHORT_YEAR else 1900
    if "name" in parts:
        month = 1 + [name.startswith(parts["name"]) for name in MONTHS].index(True)
        return date(year, month, int(parts["day"]))
    if "month" in parts:
        return date(year, int(parts["month"]), int(parts["day"]))
    first, second = int(parts["first"]), int(parts["second"])
    return date(year, second, first) if order == DAY_FIRST else date(year, first, second)


def _time_of_day(text: str | None) -> float:
    """Seconds since the date's midnight in UTC."""
    if text is None:
        return 0.0
    clock = CLOCK.fullmatch(text)
    if clock is None:
        raise ValueError(text)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    second = float((clock["second"] or "0").replace(",", "."))
    moment = datetime(1970, 1, 1, hour, int(clock["minute"] or 0), int(second), tzinfo=UTC)
    offset = 3600 * int(clock["zone_hours"] or 0) + 60 * int(clock["zone_minutes"] or 0)
    return moment.timestamp() + second % 1 + (offset if clock["sign"] == "-" else -offset)
