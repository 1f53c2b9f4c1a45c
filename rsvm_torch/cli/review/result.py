"""All that a review knows about a table."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from rsvm_torch.cli.review.checks import Checks
from rsvm_torch.cli.review.features import Columns
from rsvm_torch.cli.review.findings.far_values import FarValues
from rsvm_torch.cli.review.findings.judgement import Judgement
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import Labels

TOO_WIDE = 0.5  # of an interval, which then says little


class Commands(NamedTuple):
    """What to run next."""

    review: str
    export: str
    fit: str
    predict: str


class Review(NamedTuple):
    """What the report and the last messages are made from."""

    source: Source
    labels: Labels
    columns: Columns
    judgement: Judgement
    duplicates: list[np.ndarray]  # groups of rows whose labels differ
    far_values: list[FarValues]
    notes: list[str]
    checks: Checks
    took: Mapping[str, float]  # the saves and results that went into this one
    commands: Callable[[str | None], Commands]  # that take in the file of answers of that name

    def wrong_share(self) -> tuple[str, str] | None:
        """The share of wrong labels and how sure that is, in words, once rows are checked.

        A label that has been corrected in its own column is no longer counted.
        """
        labels = self.labels
        if not labels.is_checked.any():
            return None
        model = self.judgement.model
        were_wrong, are_wrong = (own != labels.verified for own in (labels.first, labels.given))
        n_mended = np.sum(were_wrong[labels.is_checked]) - np.sum(are_wrong[labels.is_checked])
        shares = np.array([model.noise_rate_, *model.noise_rate_interval_])
        estimate, low, high = (shares - n_mended / len(labels.known)).clip(0, 1)
        return f"about {percent(estimate)}", interval(low, high)


def percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 else f"{share:.0%}"


def interval(low: float, high: float) -> str:
    """The end of a sentence. It is rounded outwards, so that a narrow one still has two ends."""
    step = 0.001 if high < 0.095 else 0.01
    ends = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    if high - low < 1e-9:
        return ""
    low_end, high_end = (f"{end * step:.{int(step < 0.01)}%}" for end in ends)
    words = f", with a 90% interval of {low_end} to {high_end}"
    if high - low > TOO_WIDE:
        return words + ". To narrow it, check the rows that a review asks about"
    return words
