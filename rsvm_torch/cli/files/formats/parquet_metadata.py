"""What Hugging Face's datasets and pandas record in the schema of a Parquet file."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

UNEXPECTED = (ValueError, LookupError, TypeError, AttributeError)  # in another program's JSON


def class_names(schema: pa.Schema) -> dict[int, tuple[str, ...]]:
    """By position, the names of each ``ClassLabel`` column, or column of lists of them."""
    found = {}
    for j, name in enumerate(schema.names):
        with suppress(*UNEXPECTED):
            feature = _feature(json.loads(schema.metadata[b"huggingface"]), name)
            if feature["_type"] == "ClassLabel":
                found[j] = tuple(map(str, feature["names"]))
    return found


def categorical(schema: pa.Schema) -> set[int]:
    """The positions of the categories. Of pandas' numbered ones, only its own record tells."""
    found = {j for j, field in enumerate(schema) if pa.types.is_dictionary(field.type)}
    with suppress(*UNEXPECTED):
        columns = schema.pandas_metadata["columns"]
        names = {own["field_name"] for own in columns if own["pandas_type"] == "categorical"}
        found |= {j for j, name in enumerate(schema.names) if name in names}
    return found | class_names(schema).keys()


def with_class_names(table: pa.Table, column: str, names: Sequence[str]) -> pa.Table:
    """``table``, in which that ``ClassLabel`` column has these names."""
    record = json.loads(table.schema.metadata[b"huggingface"])
    _feature(record, column)["names"] = list(names)
    metadata = table.schema.metadata | {b"huggingface": json.dumps(record).encode()}
    return table.replace_schema_metadata(metadata)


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


def _feature(record: dict[str, Any], column: str) -> dict[str, Any]:
    feature = record["info"]["features"][column]
    return feature[0] if isinstance(feature, list) else feature.get("feature", feature)
