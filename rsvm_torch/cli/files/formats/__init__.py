"""The file formats, each of which reads a ``Sheet`` and can write it back with an ``Edit``.

``read_sheets`` gives each sheet of a file as rows of text. ``write_sheet`` writes one in its own
format with everything else kept, or else converted.
"""

from rsvm_torch.cli.files.formats.compressed import unpacked_path
from rsvm_torch.cli.files.formats.reading import read_sheets
from rsvm_torch.cli.files.formats.shards import read_shards, shard_names
from rsvm_torch.cli.files.formats.writing import (
    conversion_note,
    default_suffix,
    has_keys,
    is_delimited,
    write_sheet,
)

__all__ = [
    "conversion_note",
    "default_suffix",
    "has_keys",
    "is_delimited",
    "read_shards",
    "read_sheets",
    "shard_names",
    "unpacked_path",
    "write_sheet",
]
