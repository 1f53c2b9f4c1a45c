"""Parquet. The columns that are not edited go back out as the Arrow arrays that they were."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from rsvm_torch.classifier.tables.cells import Nested, to_cell, to_value
from rsvm_torch.classifier.tables.limits import MOST_BYTES, TableError, require_shape, require_size
from rsvm_torch.cli.files.formats.parquet_metadata import (
    categorical,
    class_names,
    with_class_names,
    without_stale_types,
)
from rsvm_torch.cli.files.sheet import Edit, Sheet

SUFFIXES = (".parquet", ".pq")
MAGIC = b"PAR1"
CODECS = ("GZIP", "BROTLI", "ZSTD", "LZ4")  # kept; any other becomes Arrow's default
ARROW_ERRORS = (pa.ArrowException, OSError, ValueError, TypeError, OverflowError, LookupError)
VALUE_BYTES = 8  # the least that a value takes once it is unpacked
LEAST_BATCH, MOST_BATCH = 16, 1024  # rows that are unpacked at a time, to measure them


class Stored(NamedTuple):
    """The content of a file, and how it was written."""

    table: pa.Table
    n_bytes: int  # unpacked
    compression: str
    has_int96: bool  # Spark's and Hive's timestamps


class Parquet(Sheet):
    """The names of an Arrow ``table`` as a header, and its rows."""

    is_typed = True
    has_keys = True

    def __init__(self, name: str, stored: Stored) -> None:
        table = stored.table
        columns = [_cells(name, *own) for own in zip(table.column_names, table, strict=True)]
        rows = [table.column_names, *map(list, zip(*columns, strict=True))]
        super().__init__(name, rows, range(len(rows)))
        self.stored = stored
        self.class_names = class_names(table.schema)
        self.categorical = categorical(table.schema)

    def keeps_format(self, suffix: str) -> bool:
        return suffix in SUFFIXES

    def write(self, file: BinaryIO, edit: Edit) -> None:
        table = self.stored.table
        header, *rows = self.edited_rows(edit.cells)
        retyped = []
        for j in sorted(set().union(*edit.cells.values())):
            if edit.keeps_types and (array := self._revised(j, edit)) is not None:
                table = table.set_column(j, table.field(j), array)
                continue
            retyped.append(header[j])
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
        for j, names in edit.class_names.items():
            table = with_class_names(table, header[j], names)
        table = table.select([j for j in range(len(header)) if j not in edit.dropped_columns])
        if edit.dropped_rows:
            table = table.filter([i not in edit.dropped_rows for i in range(1, len(self.rows))])
        pq.write_table(
            without_stale_types(table, retyped + [header[j] for j in edit.dropped_columns]),
            file,
            compression=self.stored.compression,
            use_deprecated_int96_timestamps=self.stored.has_int96,
        )

    def _revised(self, j: int, edit: Edit) -> pa.Array | None:
        """A column with some new values; ``None`` if its type cannot hold them."""
        column = self.stored.table.column(j)
        values = column.to_pylist()
        for i, cells in edit.cells.items():
            if j in cells:
                values[i - 1] = to_value(cells[j])
        with suppress(*ARROW_ERRORS):
            return pa.array(values, column.type)
        return None


def read_parquet(name: str, raw: bytes) -> Parquet:
    return Parquet(name, unpack(name, raw))


def unpack(name: str, raw: bytes) -> Stored:
    """The table of a file. Its size is checked first."""
    try:
        # Arrow's default of nanoseconds would wrap the years beyond 2262 around.
        source = pq.ParquetFile(pa.BufferReader(raw), coerce_int96_timestamp_unit="us")
        metadata = source.metadata
        n_columns = len(source.schema_arrow)
        require_shape(name, metadata.num_rows, n_columns, metadata.num_rows * n_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        n_bytes = _unpacked_size(name, source, chunks)
        table = source.read(use_threads=False)
        table.validate(full=True)
        has_int96 = any(chunk.physical_type == "INT96" for chunk in chunks)
        if has_int96:
            table = _with_nanoseconds(table, pq.read_table(pa.BufferReader(raw), use_threads=False))
    except TableError:
        raise
    except ARROW_ERRORS as error:
        raise TableError(
            f"{name} is not a Parquet file that can be read ({error}). Export it again."
        ) from error
    codec = chunks[0].compression if chunks else None
    return Stored(table, n_bytes, codec if codec in CODECS else "SNAPPY", has_int96)


def write_parquet(
    file: BinaryIO, columns: Mapping[str, Sequence[str]], like: Mapping[str, str]
) -> None:
    """Write a new file. ``like`` names the columns that should have the type of another."""
    arrays = {name: _array(cells) for name, cells in columns.items()}
    for name, other in like.items():
        arrays[name] = _cast(arrays[name], arrays[other].type)
    pq.write_table(pa.table(arrays), file)


def _unpacked_size(name: str, source: pq.ParquetFile, chunks: list[pq.ColumnChunkMetaData]) -> int:
    """A file stores a repeated value once, so what it states is only a lower bound."""
    unit = "bytes, unpacked"
    stated = [max(own.total_uncompressed_size, VALUE_BYTES * own.num_values) for own in chunks]
    require_size(name, sum(stated), MOST_BYTES, unit)
    batch_size = min(max(MOST_BYTES // max([1, *stated]) // 4, LEAST_BATCH), MOST_BATCH)
    n_bytes = 0
    for batch in source.iter_batches(batch_size, use_threads=False):
        for column in batch.columns:
            is_coded = pa.types.is_dictionary(column.type)
            n_bytes += (column.dictionary_decode() if is_coded else column).nbytes
        require_size(name, n_bytes, MOST_BYTES, unit)
    return n_bytes


def _with_nanoseconds(coarse: pa.Table, fine: pa.Table) -> pa.Table:
    """Each column of timestamps as finely as its range of years allows."""
    for j, field in enumerate(coarse.schema):
        if pa.types.is_timestamp(field.type):
            with suppress(pa.ArrowInvalid):
                coarse.column(j).cast(fine.field(j).type)  # raises unless the years fit
                coarse = coarse.set_column(j, fine.field(j), fine.column(j))
    return coarse


def _cells(file: str, name: str, column: pa.ChunkedArray) -> list[str]:
    try:
        return [to_cell(value) for value in column.to_pylist()]
    except ARROW_ERRORS as error:
        raise TableError(
            f"{file}: the column {name!r} cannot be read ({error}). Export it as text."
        ) from error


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
