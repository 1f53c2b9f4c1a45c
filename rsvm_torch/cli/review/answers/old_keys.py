"""How versions 1 and 2 of the file of answers spelled a cell for its digest.

They sorted the numbers of a date, so 14 March 21:00 has the digest of 21 March 14:00.
"""

import re

from rsvm_torch.classifier.tables import is_missing, tidy

PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
MOST_DIGITS = 15  # that a float keeps; a longer number is an ID
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ t].*)?")


def canonical(cell: str) -> str:
    text = tidy(cell).lstrip("'")
    if is_missing(text):
        return ""
    if PLAIN_NUMBER.fullmatch(text) and not (text.isdigit() and len(text) > MOST_DIGITS):
        return f"{float(text.replace(',', '.')):.{MOST_DIGITS}g}"
    if is_date(cell):
        parts = [int(part) % 100 for part in re.findall(r"\d{1,9}", text)]
        return str(sorted(filter(None, parts)))
    return text


def is_date(cell: str) -> bool:
    """Whether other moments share this cell's digest."""
    text = tidy(cell).lstrip("'")
    return bool(DATE.fullmatch(text)) and not re.search("[a-su-z]", text)
