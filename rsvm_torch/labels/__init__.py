"""Judge training labels: which are wrong, how many, and which to check next."""

from rsvm_torch.labels.checking import check_order
from rsvm_torch.labels.model import LabelModel, mistaken_rows
from rsvm_torch.labels.predictions import Predictions, calibrated
from rsvm_torch.labels.verified import UNVERIFIED, shared_with_duplicates, verified_indices

__all__ = [
    "UNVERIFIED",
    "LabelModel",
    "Predictions",
    "calibrated",
    "check_order",
    "mistaken_rows",
    "shared_with_duplicates",
    "verified_indices",
]
