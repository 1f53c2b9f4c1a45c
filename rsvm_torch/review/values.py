"""What the text of a cell means: a word, a number or a date."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from rsvm_torch.tables.sheet import Number

GAP = re.compile(r"|na|n/a|n\.a\.|nan|null|none|nat|\?|-+|\.|#\S+[!?a]")
EPOCH = pd.Timestamp(0, tz="UTC")
MONTH = r"[a-z]{3,9}\.?"
DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d\d?[-. ]+{MONTH}[-, ]+\d{{2,4}}|{MONTH} \d\d?,? \d{{4}})"
    r"([ t].*)?"
)


def tidy(cell: str) -> str:
    """``cell`` without what nobody sees, or means: case, spacing, and ways to encode a letter."""
    return " ".join(unicodedata.normalize("NFKC", cell).replace("\ufeff", "").casefold().split())


def is_gap(text: str) -> bool:
    """Whether a tidy cell says that a number or a date is missing."""
    return bool(GAP.fullmatch(text))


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
    """A column's values under each decimal mark, without a unit that most of its cells carry."""
    bare = {text: re.sub(r"[$€£¥₹] ?| ?[$€£¥₹%]", "", text) for text in set(texts)}
    endings = Counter(re.sub(r".*\d\)?-?", "", bare[text]) for text in texts if not is_gap(text))
    unit = next((end for end, count in endings.items() if 2 * count > endings.total()), "")
    stored = np.array([float(cell) if isinstance(cell, Number) else np.nan for cell in cells])
    found = {}
    for decimal in ".,":
        known = {text: number(own.removesuffix(unit), decimal) for text, own in bare.items()}
        found[decimal] = np.where(np.isnan(stored), [known[text] for text in texts], stored)
    return found


def dates(texts: Sequence[str], day_first: bool) -> pd.Series:
    """A column's moments, or NaT. A date that begins with its year goes on with its month."""
    column = pd.Series(
        [text.upper() if DATE.fullmatch(text) else None for text in texts], dtype=object
    )
    found = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
    with warnings.catch_warnings(action="ignore"):  # that a guess went against day_first
        samples = column[found.isna()].dropna().drop_duplicates().head(50)
        forms = Counter(guess_datetime_format(text.title(), day_first) for text in samples)
    for form in filter(None, forms):
        if "%b" in form.lower() or (form.find("%d") < form.find("%m")) == day_first:
            found = found.fillna(pd.to_datetime(column, format=form, errors="coerce", utc=True))
    for year in ("%y", "%y %H:%M"):  # pandas guesses no form with a short year
        form = ("%d/%m/" if day_first else "%m/%d/") + year
        slashed = column.str.replace(r"[-.]", "/", regex=True)
        found = found.fillna(pd.to_datetime(slashed, format=form, errors="coerce", utc=True))
    return found
