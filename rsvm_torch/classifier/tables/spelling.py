"""Which spellings of a cell count as the same. The keys of saved answers rest on these rules."""

import re
import unicodedata

MISSING = re.compile(r"|na|<na>|n/a|n\.a\.|nan|null|\\n|none|nat|\?|-+|\.|#\S+[!?]|#n/a")
TYPOGRAPHY = str.maketrans("‘’“”‐–—", "''\"\"---")  # what a word processor puts in, and for what


def tidy(cell: str) -> str:
    """``cell`` without what nobody sees, or means: case, spacing, and ways to encode a letter."""
    return " ".join(unicodedata.normalize("NFKC", cell).replace("\ufeff", "").casefold().split())


def plain(cell: str) -> str:
    """A tidy cell, with 1 for 1.0, which pandas writes if a column has an empty cell."""
    return re.sub(r"\A(-?\d+)[.,]0\Z", r"\1", tidy(cell))


def as_name(cell: str) -> str:
    """What the spellings of a class or a split share. A sentence's full stop is no part of it."""
    return re.sub(r"(?<=[^.])\.\Z", "", tidy(cell).translate(TYPOGRAPHY))


def is_missing(text: str) -> bool:
    """Whether a tidy cell is a usual spelling of a missing value."""
    return bool(MISSING.fullmatch(text))
