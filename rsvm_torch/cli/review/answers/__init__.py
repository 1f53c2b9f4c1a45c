"""Answers from outside a table: those that a page saved, a folder's results, and those set aside.

All are read as lists of ``Answer``s. ``gathering`` finds the files, ``matching`` the row of each
answer by its ``keys``, and ``taking`` adds them to the table's own checks.
"""

from rsvm_torch.cli.review.answers.aside import read_aside, write_aside
from rsvm_torch.cli.review.answers.earlier import folder_of
from rsvm_torch.cli.review.answers.gathering import Gathered, gather
from rsvm_torch.cli.review.answers.keys import picture_keys

__all__ = ["Gathered", "folder_of", "gather", "picture_keys", "read_aside", "write_aside"]
