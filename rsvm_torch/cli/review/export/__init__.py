"""The end of a review: the data set with its labels corrected, as a table or as class folders."""

from rsvm_torch.cli.review.export.corrections import (
    Corrections,
    Suggestions,
    correct,
    suggestions_of,
)
from rsvm_torch.cli.review.export.folder import write_folder
from rsvm_torch.cli.review.export.table import write_table

__all__ = [
    "Corrections",
    "Suggestions",
    "correct",
    "suggestions_of",
    "write_folder",
    "write_table",
]
