"""All that a review knows about a table."""

from typing import NamedTuple

import numpy as np

from rsvm_torch.review.columns import Column
from rsvm_torch.review.encoding import Encoded
from rsvm_torch.review.findings import Findings
from rsvm_torch.review.labels import Labels
from rsvm_torch.review.pictures import PictureColumn
from rsvm_torch.review.table import Table


class Review(NamedTuple):
    """What the report and the last messages are made from."""

    table: Table
    labels: Labels
    columns: list[Column]
    pictures: dict[int, PictureColumn]  # by position, whether or not an encoder has seen them
    encoded: Encoded
    duplicates: list[np.ndarray]  # groups of rows whose labels differ
    findings: Findings
    notes: list[str]
    next_round: str  # the command that takes in the answers

    def wrong_share(self) -> tuple[str, str] | None:
        """The share of wrong labels and its 90% interval, in words, once rows are checked."""
        if not self.labels.is_checked.any():
            return None
        model = self.findings.model
        low, high = model.noise_rate_interval_
        return f"about {_percent(model.noise_rate_)}", f"{_percent(low)} to {_percent(high)}"


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 else f"{share:.0%}"
