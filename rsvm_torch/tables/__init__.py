"""Files, folders and ``DataFrame``s as a read-only ``Table``, and writing one back.

Nothing here knows of labels or models. A file is read in three steps: ``formats.read_sheets`` gives
its grids of cells, ``header.find_table`` the header in one of them, and a ``Region`` the table
below that header. The region also makes the ``Edit`` with which ``formats.write_sheet`` adds
columns. Only ``formats`` needs the extra ``review``.
"""

from rsvm_torch.tables.cells import Binary, Nested, Number, escaped, is_plain_text, unescaped
from rsvm_torch.tables.frames import from_frame, from_items
from rsvm_torch.tables.region import Region
from rsvm_torch.tables.sheet import Area, Edit, Sheet, TableError, default_name
from rsvm_torch.tables.spelling import is_missing, tidy
from rsvm_torch.tables.table import Column, Table

__all__ = [
    "Area",
    "Binary",
    "Column",
    "Edit",
    "Nested",
    "Number",
    "Region",
    "Sheet",
    "Table",
    "TableError",
    "default_name",
    "escaped",
    "from_frame",
    "from_items",
    "is_missing",
    "is_plain_text",
    "tidy",
    "unescaped",
]
