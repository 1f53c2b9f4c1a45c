"""Many things in one line of a message."""

from collections.abc import Sequence

MOST_LISTED = 20


def listed(things: Sequence[str], separator: str = ", ") -> str:
    """The first of them, and the number of the others."""
    n_more = len(things) - MOST_LISTED
    shown = separator.join(things[:MOST_LISTED]).encode(errors="backslashreplace").decode()
    return f"{shown} and {n_more:,} more" if n_more > 0 else shown


def counted(n: int, noun: str, plural: str = "") -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{n:,} {noun if n == 1 else plural or noun + 's'}"
