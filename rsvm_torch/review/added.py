"""The columns that a review adds, and how to tell them from a user's own of the same name."""

import re
from collections.abc import Sequence
from itertools import count

from rsvm_torch.review.values import label_key, tidy
from rsvm_torch.tables import Sheet, TableError

SUGGESTED = "suggested_label"
PROBABILITY = "suggested_probability"
SUSPECT_SCORE = "suspect_score"
CHECK_NEXT = "check_next"
VERIFIED = "verified_label"
ALTERNATIVE = "alternative_label"
ADDED = (SUGGESTED, PROBABILITY, SUSPECT_SCORE, CHECK_NEXT, VERIFIED, ALTERNATIVE)
HOLDING_CLASSES = (SUGGESTED, VERIFIED, ALTERNATIVE)
LEAST_COLUMNS = 3  # that mark an earlier review; a user may have one or two such names
MOST_ROWS = 0.9  # of a review's alternatives are still classes after the labels were edited


def earlier_columns(sheet: Sheet, header: int, label: int) -> dict[str, int]:
    """The positions of the columns of an earlier review. ``verified_label`` may stand alone."""
    keys = [tidy(cell) for cell in sheet.rows[header]]
    found = {}
    for name in ADDED:
        if name != ALTERNATIVE and name in keys:
            require_unique(sheet, header, name, keys.count(name))
            found[name] = keys.index(name)
    overwritten = [j for name, j in found.items() if name != VERIFIED]
    if not overwritten:
        return found
    if len(found) < LEAST_COLUMNS:
        raise TableError(
            f"{sheet.name} has its own column {sheet.rows[header][overwritten[0]]!r}, which a "
            "review would overwrite. Rename it, or delete it if an earlier review left it."
        )
    for j in range(min(found.values()), len(keys)):
        is_named_so = re.fullmatch(rf"{ALTERNATIVE}(_\d+)?", keys[j])
        if is_named_so and _holds_alternatives(sheet, header, j, label, overwritten[0]):
            found[ALTERNATIVE] = j
    return found


def free_name(name: str, taken: Sequence[str]) -> str:
    """``name``, or ``name_2`` and so on if the user has a column of that name."""
    keys = {tidy(own) for own in taken}
    names = (name if n == 1 else f"{name}_{n}" for n in count(1))
    return next(own for own in names if own not in keys)


def require_unique(sheet: Sheet, header: int, name: str, n_columns: int) -> None:
    """Raise if several columns have this ``name``."""
    if n_columns > 1:
        raise TableError(
            f"{sheet.name}, {sheet.where(header)}: {n_columns} columns are named {name!r}. "
            "Rename all but one."
        )


def _holds_alternatives(sheet: Sheet, header: int, j: int, label: int, witness: int) -> bool:
    """Whether column ``j`` has a class in most rows that were labelled and reviewed.

    Release 0.3 wrote no such column, so one in a reviewed file may be the user's own.
    """
    below = range(header + 1, len(sheet.rows))
    reviewed = [i for i in below if sheet.cell(i, witness) and sheet.cell(i, label)]
    classes = {label_key(sheet.cell(i, own)) for i in below for own in (label, witness)} - {""}
    n_classes = sum(label_key(sheet.cell(i, j)) in classes for i in reviewed)
    return n_classes >= MOST_ROWS * len(reviewed)
