"""What the text of a cell means: a word, a number or a date."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from rsvm_torch.tables import Number

MISSING = re.compile(r"|na|<na>|n/a|n\.a\.|nan|null|\\n|none|nat|\?|-+|\.|#\S+[!?]|#n/a")
EPOCH = pd.Timestamp(0, tz="UTC")
MONTH = r"[a-z]{3,9}\.?"
DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d\d?[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})"
    r"([ t].*)?"
)
SAMPLE_DATES = 50  # from which a column's date formats are guessed


def tidy(cell: str) -> str:
    """``cell`` without what nobody sees, or means: case, spacing, and ways to encode a letter."""
    return " ".join(unicodedata.normalize("NFKC", cell).replace("\ufeff", "").casefold().split())


def label_key(cell: str) -> str:
    """What all spellings of a class share. pandas writes 1 as 1.0 if a column has an empty cell."""
    return re.sub(r"\A(-?\d+)[.,]0\Z", r"\1", tidy(cell))


def is_missing(text: str) -> bool:
    """Whether a tidy cell is a usual spelling of a missing value."""
    return bool(MISSING.fullmatch(text))


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None


def number(text: str, decimal: str) -> float:
    """NaN unless ``text`` is a finite number with this decimal mark. It may group thousands."""
    thousands = rf"[{'.' if decimal == ',' else ','}\s']"
    text = re.sub(r"\A\((.*)\)\Z|\A(.*\d)-\Z", r"-\1\2", text.replace("−", "-"))  # accountants'
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{decimal}]\d*)?", text):
        text = re.sub(thousands, "", text)
    if not re.fullmatch(rf"[-+]?(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?", text):
        return np.nan
    value = float(text.replace(decimal, "."))
    return value if np.isfinite(value) else np.nan


def numbers(cells: Sequence[str], texts: Sequence[str]) -> dict[str, np.ndarray]:
    """A column's values under each decimal mark, without a unit that most of them carry."""
    bare = {text: re.sub(r"[$€£¥₹] ?| ?[$€£¥₹%]", "", text) for text in set(texts)}
    endings = Counter(re.sub(r"\A.*\d\)?-?", "", own) for own in bare.values() if has_digit(own))
    unit = next((end for end, count in endings.items() if 2 * count > endings.total()), "")
    stored = np.array([float(cell) if isinstance(cell, Number) else np.nan for cell in cells])
    found = {}
    for decimal in ".,":
        known = {text: number(own.removesuffix(unit), decimal) for text, own in bare.items()}
        found[decimal] = np.where(np.isfinite(stored), stored, [known[text] for text in texts])
    return found


def dates(texts: Sequence[str], day_first: bool) -> np.ndarray:
    """A column's seconds since 1970, or NaN. After a leading year comes the month."""
    column = pd.Series(
        [text.upper() if DATE.fullmatch(text) else None for text in texts], dtype=object
    )
    found = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    samples = column[found.isna()].dropna().drop_duplicates().head(SAMPLE_DATES)
    with warnings.catch_warnings(action="ignore"):  # that a guess went against day_first
        forms = Counter(guess_datetime_format(text.title(), day_first) for text in samples)
    for form in filter(None, forms):
        names_month = "%b" in form.lower()
        has_day_first = form.find("%d") < form.find("%m")
        if names_month or has_day_first == day_first:
            found = found.fillna(pd.to_datetime(column, format=form, errors="coerce", utc=True))
    slashed = column.str.replace(r"[-.]", "/", regex=True)
    for year in ("%y", "%y %H:%M"):  # pandas guesses no form with a short year
        form = ("%d/%m/" if day_first else "%m/%d/") + year
        found = found.fillna(pd.to_datetime(slashed, format=form, errors="coerce", utc=True))
    return (found - EPOCH).dt.total_seconds().to_numpy()
