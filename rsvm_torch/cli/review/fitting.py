"""Fit the classifier to a table's labels, and keep what it warns of as notes on the columns."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier import ConicClassifier, EmbeddedTable, fit_labels
from rsvm_torch.classifier.tables import Column
from rsvm_torch.cli.review.labels import Labels
from rsvm_torch.errors import CodeWarning, NewCodeWarning
from rsvm_torch.labels import GivenLabels
from rsvm_torch.support.listing import listed


class Noted(NamedTuple):
    """What a fit warned of."""

    notes: list[str]
    codes: dict[Column, np.ndarray]  # the numbers that it took as missing, the commonest first


def fit_noting(
    model: ConicClassifier,
    table: EmbeddedTable,
    labels: Labels,
    classes: Sequence[object],
    groups: Sequence[str] | None,
) -> Noted:
    """``classes`` are what the model calls those of the ``labels``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # A note has named each class that is too small.
        warnings.filterwarnings("ignore", "The least populated class|The number of unique classes")
        fit_labels(model, table, _as_given(labels, classes), groups)
    warned = [own.message for own in caught if isinstance(own.message, UserWarning)]
    owners = table.owners()
    notes = list(dict.fromkeys(_as_note(warning, owners) for warning in warned))
    codes = {
        owners[j]: own.codes[own.columns == j]
        for own in warned
        if type(own) is CodeWarning
        for j in own.columns
    }
    return Noted(notes, codes)


def _as_given(labels: Labels, classes: Sequence[object]) -> GivenLabels:
    """Read by number, since the command has settled what each spelling means."""
    names, numbers = np.unique(np.array(classes), return_inverse=True)
    numbers = np.array([*numbers, None], dtype=object)  # the last is that of NO_LABEL
    numbered = GivenLabels.read(numbers[labels.first], numbers[labels.verified])
    return numbered._replace(classes=names[numbered.classes])


def _as_note(warning: Warning, owners: Sequence[Column]) -> str:
    """A warning of the estimator, which numbers its features, in terms of the table's columns."""
    if not isinstance(warning, CodeWarning):
        return "While fitting: " + " ".join(str(warning).split())
    pairs = zip(warning.codes, warning.columns, strict=True)
    places = listed([f"{code:g} in column {owners[j].name!r}" for code, j in pairs])
    if isinstance(warning, NewCodeWarning):
        return (
            "These numbers stand for a missing value in other columns, but count as measurements "
            f"here: {places}. If they are missing, empty their cells."
        )
    return f"These numbers were taken as missing values: {places}."
