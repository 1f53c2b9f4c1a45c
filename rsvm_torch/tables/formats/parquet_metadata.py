"""What Hugging Face's datasets and pandas record in the schema of a Parquet file."""

import json
from collections.abc import Collection
from contextlib import suppress

import pyarrow as pa

UNEXPECTED = (ValueError, LookupError, TypeError, AttributeError)  # in another program's JSON


def class_names(schema: pa.Schema) -> dict[int, tuple[str, ...]]:
    """By position, the names of each ``ClassLabel`` column, or column of lists of them."""
    found = {}
    for j, name in enumerate(schema.names):
        with suppress(*UNEXPECTED):
            feature = json.loads(schema.metadata[b"huggingface"])["info"]["features"][name]
            feature = feature[0] if isinstance(feature, list) else feature.get("feature", feature)
            if feature["_type"] == "ClassLabel":
                found[j] = tuple(map(str, feature["names"]))
    return found


def without_stale_types(table: pa.Table, edited: Collection[str]) -> pa.Table:
    """pandas would cast the ``edited`` columns to their old types, and new names to the old's."""
    with suppress(*UNEXPECTED):
        record = json.loads(table.schema.metadata[b"pandas"])
        record["columns"] = [own for own in record["columns"] if own["field_name"] not in edited]
        levels = record.get("column_indexes", [])
        if len(levels) != 1 or levels[0]["pandas_type"] != "unicode":
            record["column_indexes"] = []
        metadata = table.schema.metadata | {b"pandas": json.dumps(record).encode()}
        return table.replace_schema_metadata(metadata)
    return table
