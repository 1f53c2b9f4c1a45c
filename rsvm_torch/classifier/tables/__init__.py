"""Rows from any source as a read-only ``Table``. Nothing here knows of files, labels or models."""

from rsvm_torch.classifier.tables.cells import (
    Binary,
    Nested,
    Number,
    escaped,
    is_plain_text,
    unescaped,
)
from rsvm_torch.classifier.tables.frames import from_frame, from_items
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.classifier.tables.spelling import is_missing, tidy
from rsvm_torch.classifier.tables.table import Column, Table, default_name

__all__ = [
    "Binary", "Column", "Nested", "Number", "Table", "TableError", "default_name", "escaped",
    "from_frame", "from_items", "is_missing", "is_plain_text", "tidy", "unescaped",
]  # fmt: skip
