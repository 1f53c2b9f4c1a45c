"""All that a review knows about a table."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.review.features import Columns
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.findings.far_values import FarValues
from rsvm_torch.review.findings.judgement import Judgement
from rsvm_torch.review.labels import Labels


class Review(NamedTuple):
    """What the report and the last messages are made from."""

    source: Source
    labels: Labels
    columns: Columns
    judgement: Judgement
    duplicates: list[np.ndarray]  # groups of rows whose labels differ
    far_values: list[FarValues]
    notes: list[str]
    next_round: str  # the command that takes in the answers

    def wrong_share(self) -> tuple[str, str] | None:
        """The share of wrong labels and its 90% interval, in words, once rows are checked."""
        if not self.labels.is_checked.any():
            return None
        model = self.judgement.model
        low, high = model.noise_rate_interval_
        return f"about {percent(model.noise_rate_)}", f"{percent(low)} to {percent(high)}"


def percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 else f"{share:.0%}"
