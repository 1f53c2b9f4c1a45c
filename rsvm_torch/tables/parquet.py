"""Parquet. The columns that are not edited go back out as the Arrow arrays that they were."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from rsvm_torch.tables.cells import Nested, to_cell, to_value
from rsvm_torch.tables.sheet import MOST_BYTES, Edit, Sheet, TableError, require_shape, require_size

SUFFIXES = (".parquet", ".pq")
MAGIC = b"PAR1"
CODECS = ("GZIP", "BROTLI", "ZSTD", "LZ4")  # kept; any other becomes Arrow's default
ARROW_ERRORS = (pa.ArrowException, OSError, ValueError, TypeError, OverflowError, LookupError)


class Parquet(Sheet):
    """The names of an Arrow ``table`` as a header, and its rows."""

    is_typed = True
    has_keys = True

    def __init__(self, name: str, table: pa.Table, compression: str) -> None:
        columns = [[to_cell(value) for value in column.to_pylist()] for column in table.columns]
        rows = [table.column_names, *map(list, zip(*columns, strict=True))]
        super().__init__(name, rows, range(len(rows)))
        self.table = table
        self.compression = compression

    def keeps_format(self, suffix: str) -> bool:
        return suffix in SUFFIXES

    def write(self, file: BinaryIO, edit: Edit) -> None:
        table = self.table
        header, *rows = self.edited_rows(edit)
        for j in sorted(set().union(*edit.cells.values())):
            array = _array([row[j] if j < len(row) else "" for row in rows])
            if j in edit.like:
                array = _cast(array, table.field(edit.like[j]).type)
            elif j < table.num_columns and array.type == pa.string():
                is_large = table.field(j).type == pa.large_string()  # as pandas saves text
                array = array.cast(pa.large_string()) if is_large else array
            if j < table.num_columns:
                table = table.set_column(j, header[j], array)
            else:
                table = table.append_column(header[j], array)
        pq.write_table(table, file, compression=self.compression)


def read_parquet(name: str, raw: bytes) -> Parquet:
    """The table of a file. Its size is checked before it is unpacked."""
    try:
        source = pq.ParquetFile(pa.BufferReader(raw))
        metadata = source.metadata
        groups = [metadata.row_group(g) for g in range(metadata.num_row_groups)]
        n_columns = len(source.schema_arrow)
        require_shape(name, metadata.num_rows, n_columns, metadata.num_rows * n_columns)
        n_bytes = sum(group.total_byte_size for group in groups)
        require_size(name, n_bytes, MOST_BYTES, "bytes, unpacked")
        table = source.read(use_threads=False)
        table.validate(full=True)
        codec = groups[0].column(0).compression if groups and n_columns else None
        return Parquet(name, table, codec if codec in CODECS else "SNAPPY")
    except TableError:
        raise
    except ARROW_ERRORS as error:
        raise TableError(
            f"{name} is not a Parquet file that can be read ({error}). Export it again."
        ) from error


def write_parquet(
    file: BinaryIO, columns: Mapping[str, Sequence[str]], like: Mapping[str, str]
) -> None:
    """Write a new file. ``like`` names the columns that should have the type of another."""
    arrays = {name: _array(cells) for name, cells in columns.items()}
    for name, other in like.items():
        arrays[name] = _cast(arrays[name], arrays[other].type)
    pq.write_table(pa.table(arrays), file)


def _array(cells: Sequence[str]) -> pa.Array:
    """The cells with the type that they share, or else as text. An empty one is null."""
    kinds = {type(cell) for cell in cells if cell}
    if len(kinds) == 1:
        with suppress(*ARROW_ERRORS):
            array = pa.array(_values(cells))
            if kinds != {Nested} or "struct<>" not in str(array.type):  # Parquet has no such type
                return array
    return pa.array([str(cell) or None for cell in cells], pa.string())


def _values(cells: Sequence[str]) -> list[object]:
    """Dates among times become midnights, since Arrow would cut the times to dates."""
    values = [to_value(cell) for cell in cells]
    if any(isinstance(value, datetime) for value in values):
        return [datetime.fromisoformat(cell) if cell else None for cell in cells]
    return values


def _cast(array: pa.Array, wanted: pa.DataType) -> pa.Array:
    """``array`` with that type, if it can hold the values."""
    if pa.types.is_dictionary(wanted):
        wanted = wanted.value_type
    if array.null_count == len(array):
        return pa.nulls(len(array), wanted)
    with suppress(*ARROW_ERRORS):
        return array.cast(wanted)
    return array
