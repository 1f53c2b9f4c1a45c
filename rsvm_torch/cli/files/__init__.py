"""Files and folders as a ``Table``, and writing one back with new columns.

A file is read in three steps: ``formats.read_sheets`` gives its grids of cells,
``header.find_table`` the header in one of them, and a ``Region`` the table below that header. The
region also makes the ``Edit`` with which ``formats.write_sheet`` adds columns.
"""

from rsvm_torch.cli.files.region import Region
from rsvm_torch.cli.files.sheet import Area, Edit, Sheet

__all__ = ["Area", "Edit", "Region", "Sheet"]
