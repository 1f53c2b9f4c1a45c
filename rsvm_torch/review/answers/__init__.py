"""Verified labels from outside a table: a file that the page saved, or an earlier result."""

from rsvm_torch.review.answers.earlier import carry_over
from rsvm_torch.review.answers.file import blank_file
from rsvm_torch.review.answers.keys import row_keys
from rsvm_torch.review.answers.matching import Taken, take_answers

__all__ = ["Taken", "blank_file", "carry_over", "row_keys", "take_answers"]
