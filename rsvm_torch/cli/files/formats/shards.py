"""A folder of Parquet files as one table, as Hugging Face, Spark and Dask write it.

``pyarrow.dataset`` would drop a column that the first file lacks, and read ``zip=007`` as 7.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pyarrow as pa

from rsvm_torch.classifier.tables.limits import MOST_BYTES, TableError, require_shape, require_size
from rsvm_torch.cli.files.formats import parquet
from rsvm_torch.support.listing import listed

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def shard_names(names: Iterable[str]) -> list[str]:
    """Those of a folder's files that are shards. Spark's own records begin with an underscore."""
    names = (name for name in names if name.lower().endswith(parquet.SUFFIXES))
    return [name for name in names if not name.startswith(("_delta_log/", "_temporary/"))]


def read_shards(folder: Path, names: Sequence[str]) -> parquet.Parquet:
    """Their rows in the order of the ``names``. A folder named ``key=value`` gives a column."""
    shards: list[parquet.Stored] = []
    n_rows = n_bytes = 0
    for name in names:
        path = folder / name
        require_size(str(path), path.stat().st_size, MOST_BYTES, "bytes")
        shard = parquet.unpack(str(path), path.read_bytes())
        table = _with_partitions(shard.table, name)
        n_rows += table.num_rows
        n_bytes += shard.n_bytes
        require_shape(str(folder), n_rows, table.num_columns, n_rows * table.num_columns)
        require_size(str(folder), n_bytes, MOST_BYTES, "bytes, unpacked")
        shards.append(shard._replace(table=table))
        if set(table.column_names) != set(shards[0].table.column_names):
            raise TableError(
                f"{path} has other columns than {folder / names[0]}. Keep the files of one table "
                "in a folder of their own."
            )
    try:
        whole = pa.concat_tables([shard.table for shard in shards], promote_options="permissive")
    except parquet.ARROW_ERRORS as error:
        raise TableError(f"The files in {folder} do not make one table ({error}).") from None
    sheet = parquet.Parquet(str(folder), shards[0]._replace(table=whole))
    sheet.notes = [f"The rows of these files are taken as one table, in turn: {listed(names)}."]
    return sheet


def _with_partitions(table: pa.Table, name: str) -> pa.Table:
    for folder in PurePosixPath(name).parts[:-1]:
        key, is_partition, value = map(unquote, folder.partition("="))
        if is_partition and key not in table.column_names:
            cell = pa.scalar(None if value == NULL_PARTITION else value, pa.string())
            table = table.append_column(key, pa.repeat(cell, table.num_rows))
    return table
