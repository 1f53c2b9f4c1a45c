"""Read and write tables in files. Nothing here knows of labels or models.

``read_sheets`` gives each sheet of a file as rows of text. ``write_sheet`` writes one with an
``Edit``: in its own format with everything else kept, or else converted. A ``Sheet`` can also be
built from rows in memory.
"""

from rsvm_torch.tables.cells import Binary, Nested, Number, is_plain_text
from rsvm_torch.tables.delimited import Delimited, escaped, unescaped
from rsvm_torch.tables.formats import (
    conversion_note,
    default_suffix,
    has_keys,
    read_sheets,
    write_sheet,
)
from rsvm_torch.tables.sheet import (
    Area,
    Edit,
    Sheet,
    TableError,
    column_index,
    column_letters,
    default_name,
)

__all__ = [
    "Area",
    "Binary",
    "Delimited",
    "Edit",
    "Nested",
    "Number",
    "Sheet",
    "TableError",
    "column_index",
    "column_letters",
    "conversion_note",
    "default_name",
    "default_suffix",
    "escaped",
    "has_keys",
    "is_plain_text",
    "read_sheets",
    "unescaped",
    "write_sheet",
]
