"""Durations and times of day. They are one kind, since a workbook does not tell them apart."""

import math
import re
from dataclasses import dataclass

import numpy as np

from rsvm_torch.classifier.columns.cells import Cells
from rsvm_torch.classifier.columns.date import DAY, timestamp, with_phases
from rsvm_torch.classifier.columns.measurement import Measurement
from rsvm_torch.classifier.tables.typed import TIME

HOURS_AND_MINUTES = re.compile(r"-?\d+:[0-5]\d")
WITH_SECONDS = re.compile(r"(-?\d+ days?,? )?[-+]?\d+:[0-5]\d:[0-5]\d([.,]\d+)?")
IN_UNITS = re.compile(r"-?\d+ days?|-?p(?=.*\d[dhms])(-?\d+d)?(t[\d.hms]+)?")  # and ISO 8601
HALF_DAY = re.compile(r"\d\d?(:[0-5]\d){0,2} ?[ap]\.?m\.?")
FORMS = (HOURS_AND_MINUTES, WITH_SECONDS, IN_UNITS, HALF_DAY)


@dataclass(frozen=True, eq=False)
class TimeReading(Measurement):
    """The values are seconds. ``1:30`` has hours and minutes, as in a spreadsheet."""

    kind = TIME
    example = "14:30:00 or 2 days 14:30:00"

    def value(self, text: str, notation: str) -> float:
        import pandas as pd

        try:
            if HALF_DAY.fullmatch(text):
                return timestamp(f"1970-01-01 {text}")
            if HOURS_AND_MINUTES.fullmatch(text):
                text += ":00"
            if WITH_SECONDS.fullmatch(text) or IN_UNITS.fullmatch(text):
                text = re.sub(r"(?<=\d),(?=\d)", ".", text)
                return pd.Timedelta(text.upper() if "p" in text else text).total_seconds()
        except (ValueError, OverflowError):
            pass
        return math.nan

    def features(self, values: np.ndarray) -> np.ndarray:
        return with_phases(values, [DAY])


def are_times(cells: Cells) -> bool:
    """Beside ``1:02:03``, ``4:05`` may as well have minutes and seconds."""
    is_mixed = all(
        any(map(own.fullmatch, cells.counts)) for own in (HOURS_AND_MINUTES, WITH_SECONDS)
    )
    return cells.mostly(lambda text: any(form.fullmatch(text) for form in FORMS)) and not is_mixed
