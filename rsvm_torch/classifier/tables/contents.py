"""Look into a table's columns for numbers, for the fields of objects, and for pictures."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rsvm_torch.classifier.tables.cells import Binary, to_cell
from rsvm_torch.classifier.tables.limits import require_shape
from rsvm_torch.classifier.tables.pictures import find_pictures
from rsvm_torch.classifier.tables.table import Column, Table
from rsvm_torch.classifier.tables.typed import typed_numbers

MOST_FIELDS = 100  # objects with more keys, such as word counts, are data and not records
MOST_DEPTH = 6  # Label Studio's labels lie at a depth of three


def with_contents(table: Table, folders: Sequence[Path]) -> Table:
    """``table`` with its numbers typed, its fields as columns, and its pictures found.

    The pictures are looked for in the ``folders``.
    """
    taken = set(table.names)
    columns: list[Column] = []
    n_fields = 0
    for column in table.columns:
        objects = [] if column.typed else _parsed(column.cells)
        for own in _with_fields(column, objects, MOST_DEPTH):
            if not (own.is_field and own.name in taken):
                columns.append(_looked_into(own, folders))
            n_fields += own.is_field
            require_shape(table.name, 0, n_fields, n_fields * len(table))
    return table.select(columns)


def _looked_into(column: Column, folders: Sequence[Path]) -> Column:
    if column.typed or column.pictures:
        return column
    if typed := typed_numbers(column.cells):
        return replace(column, typed=typed)
    return replace(column, pictures=find_pictures(column.cells, folders))


def _parsed(cells: Sequence[str]) -> list[object]:
    """The JSON in each cell, or nothing unless all hold objects. A CSV file has them as text."""
    filled = filter(None, cells)
    if not all(own.startswith(("{", "[")) and not isinstance(own, Binary) for own in filled):
        return []
    if not any("{" in cell for cell in cells):
        return []
    try:
        return [json.loads(cell) if cell else None for cell in cells]
    except (ValueError, RecursionError):
        return []


def _with_fields(column: Column, values: list[object], depth: int) -> Iterator[Column]:
    """The column, and then its fields. A list of objects has the fields of its items."""
    rows = [_items(value) for value in values]
    objects = [item for items in rows for item in items]
    are_objects = depth > 0 and all(isinstance(item, dict) for item in objects)
    keys = dict.fromkeys(key for item in objects for key in item) if are_objects else {}
    if not 0 < len(keys) <= MOST_FIELDS:
        yield column
        return
    yield replace(column, has_fields=True)
    for key in keys:
        found = [_field(items, key) for items in rows]
        cells = tuple(map(to_cell, found))
        field = Column(f"{column.name}.{key}", cells, column.position, is_field=True)
        yield from _with_fields(field, found, depth - 1)


def _items(value: object) -> list:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _field(objects: list[dict], key: str) -> object:
    """Of one object its value, and of several the list of their values."""
    values = [own[key] for own in objects if own.get(key) is not None]
    if len(values) > 1:
        return [item for value in values for item in _items(value)]
    return values[0] if values else None
