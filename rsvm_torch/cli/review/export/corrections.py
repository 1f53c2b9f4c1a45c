"""Which class each row ends up in."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.review.io.added import ALTERNATIVE, PROBABILITY, SUGGESTED
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import NO_LABEL, Labels
from rsvm_torch.cli.review.spelling import label_key

Suggestions: TypeAlias = Mapping[int, str]  # the accepted ones, by row


class Corrections(NamedTuple):
    """The ``(n,)`` class of each row in the export, or ``NO_LABEL``."""

    labels: Labels
    final: np.ndarray

    @property
    def changed(self) -> np.ndarray:
        return np.flatnonzero(self.final != self.labels.given)

    @property
    def n_suggested(self) -> int:
        """The changes that nobody has checked."""
        return int(np.sum(self.labels.verified[self.changed] == NO_LABEL))

    def counts(self) -> list[tuple[str, str, int]]:
        """From which class to which so many labels changed, the commonest first."""
        names = [*self.labels.classes, "(no label)"]
        pairs = Counter((self.labels.given[k], self.final[k]) for k in self.changed)
        return [(names[old], names[new], n) for (old, new), n in pairs.most_common()]


def correct(labels: Labels, suggestions: Suggestions) -> Corrections:
    """A verified label comes first. A suggestion of a class that is gone is not taken."""
    final = labels.current
    for k, cell in suggestions.items():
        suggested = labels.class_of(cell)
        is_open = labels.verified[k] == NO_LABEL and not labels.is_left_out[k]
        if is_open and suggested is not None and suggested != NO_LABEL:
            final[k] = suggested
    return Corrections(labels, final)


def suggestions_of(result: Source, least: float | None) -> dict[int, str]:
    """Those with at least this probability that would change a label.

    A suggestion that differs from its label is also the alternative. If it is not, somebody has
    edited the label since the review, and that edit stands.
    """
    if least is None:
        return {}
    if not {SUGGESTED, PROBABILITY} <= result.added.keys():
        raise TableError(f"--accept needs the columns {SUGGESTED} and {PROBABILITY}.")
    suggested, probabilities = map(result.added_cells, (SUGGESTED, PROBABILITY))
    alternatives = result.added_cells(ALTERNATIVE)
    found = {}
    for k, (cell, label) in enumerate(zip(suggested, result.label.cells, strict=True)):
        key = label_key(cell)
        is_current = label_key(alternatives[k]) in ("", key)
        if key not in ("", label_key(label)) and is_current and _number(probabilities[k]) >= least:
            found[k] = cell
    return found


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan
