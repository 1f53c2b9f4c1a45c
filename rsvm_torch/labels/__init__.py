"""Judge training labels: which are wrong, how many, and which to check next."""

from rsvm_torch.labels.advice import LabelAdvice, advise, judge_labels
from rsvm_torch.labels.given import UNLABELLED, GivenLabels
from rsvm_torch.labels.judge import Judge, Verdict
from rsvm_torch.labels.model import LabelModel, mistaken_rows
from rsvm_torch.labels.predictions import Predictions, as_predictions, calibrated
from rsvm_torch.labels.verified import UNVERIFIED, all_classes, likely_meant, verified_indices

__all__ = [
    "UNLABELLED",
    "UNVERIFIED",
    "GivenLabels",
    "Judge",
    "LabelAdvice",
    "LabelModel",
    "Predictions",
    "Verdict",
    "advise",
    "all_classes",
    "as_predictions",
    "calibrated",
    "judge_labels",
    "likely_meant",
    "mistaken_rows",
    "verified_indices",
]
