"""The labels that somebody has checked."""

import difflib
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.support.absent import as_objects, is_absent

UNVERIFIED = -1
STAND_INS = ("", "nan", "none", "<na>", "-1", "-1.0", "-100", "-100.0")  # for "not verified"
SIMILAR = 0.8  # of its letters, a misspelling shares with the class that was meant


def verified_indices(verified_labels: ArrayLike | None, classes: np.ndarray, n: int) -> np.ndarray:
    """``(n,)`` each row's verified class, or ``UNVERIFIED``. Each must be among the ``classes``."""
    index = {label: k for k, label in enumerate(classes.tolist())}
    found = np.full(n, UNVERIFIED)
    for row, label in _by_row(verified_labels, n).items():
        found[row] = index[label]
    return found


def all_classes(y: np.ndarray, verified_labels: ArrayLike | None, n: int) -> np.ndarray:
    """The classes of ``y``, and those that only the ``n`` verified labels have, in order."""
    classes = np.unique(y)
    known = classes.tolist()
    new: list[Any] = []
    for row, label in _by_row(verified_labels, n).items():
        if label not in known and label not in new:
            new.append(_new_class(label, f"verified_labels[{row}]", known))
    if not new:
        return classes
    return np.unique(np.concatenate([classes, new]) if known else new)


def likely_meant(name: str, classes: Iterable[str]) -> str | None:
    """The class of which ``name`` may be a misspelling. Names that differ in a number are none."""
    numbered_alike = (own for own in classes if _digits(own) == _digits(name))
    plain = {own.strip().casefold(): own for own in numbered_alike}
    close = difflib.get_close_matches(name.strip().casefold(), plain, 1, SIMILAR)
    return plain[close[0]] if close else None


def shared_with_duplicates(verified: np.ndarray, originals: np.ndarray) -> np.ndarray:
    """``verified``, extended to the duplicates of verified rows, unless their checks disagree."""
    rows = np.flatnonzero(verified != UNVERIFIED)
    highest = np.full(len(verified), UNVERIFIED)
    np.maximum.at(highest, originals[rows], verified[rows])
    is_disputed = np.isin(originals, originals[rows][verified[rows] != highest[originals[rows]]])
    return np.where(is_disputed, verified, highest[originals])


def _by_row(verified_labels: ArrayLike | None, n: int) -> dict[int, Any]:
    if verified_labels is None:
        return {}
    values = as_objects(verified_labels)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"verified_labels must have one entry for each of the {n} rows of y, with None or NaN "
            f"for a row that is not verified; got shape {values.shape}."
        )
    return {row: own for row, own in enumerate(values.ravel().tolist()) if not is_absent(own)}


def _new_class(label: Any, place: str, known: list[Any]) -> Any:
    """``label``, with the type of the ``known`` classes."""
    is_text = isinstance(label, str)
    is_whole = isinstance(label, Real) and float(label).is_integer()
    is_of_their_kind = not known or is_text == isinstance(known[0], str)
    is_stand_in = str(label).strip().casefold() in STAND_INS
    if is_stand_in or not (is_text or is_whole) or not is_of_their_kind:
        raise ValueError(
            f"{place} is {label!r}, which is no class of y and cannot be a new one. The classes "
            f"are {known}. Use None or NaN for a row that is not verified."
        )
    if not is_text:
        return int(label)
    if meant := likely_meant(label, known):
        raise ValueError(
            f"{place} is {label!r}, which is no class of y. Was {meant!r} meant? If it is truly a "
            "new class, give it to that row in y too."
        )
    return label


def _digits(name: str) -> list[str]:
    return [letter for letter in name if letter.isdigit()]
