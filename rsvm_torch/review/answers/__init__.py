"""Answers from outside a table: a file that the page saved, or a folder's earlier result.

Both are read as a list of ``Answer``s. ``matching`` finds the row of each by its ``keys``, and
``taking`` adds them to the table's own checks.
"""

from rsvm_torch.review.answers.earlier import Earlier, read_earlier
from rsvm_torch.review.answers.file import blank_file
from rsvm_torch.review.answers.keys import KeyColumns, picture_keys
from rsvm_torch.review.answers.saves import saves_of
from rsvm_torch.review.answers.taking import Taken, own_checks, take_answers

__all__ = [
    "Earlier",
    "KeyColumns",
    "Taken",
    "blank_file",
    "own_checks",
    "picture_keys",
    "read_earlier",
    "saves_of",
    "take_answers",
]
