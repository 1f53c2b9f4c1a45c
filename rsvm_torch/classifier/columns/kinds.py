"""The user's word on what some columns hold: ``kinds`` in Python, and ``--kind``."""

from collections.abc import Mapping
from typing import Any

from rsvm_torch.classifier.columns.choice import BY_KIND
from rsvm_torch.classifier.tables import Column, Table, TableError
from rsvm_torch.support.listing import listed

IGNORE = "ignore"
IGNORED = "ignored"


def declared_kinds(table: Table, kinds: Mapping[Any, str]) -> dict[Column, str]:
    """By column. What is said of a column of objects holds for each of its fields."""
    declared: dict[Column, str] = {}
    for name, kind in sorted(kinds.items(), key=lambda own: len(str(own[0]))):
        if kind not in (*BY_KIND, IGNORE):
            raise ValueError(
                f"The kind of column {name!r} must be one of {listed([*BY_KIND, IGNORE])}; got "
                f"{kind!r}."
            )
        found = table.find(str(name))
        if not found:
            raise TableError(
                f"{table.name} has no column {name!r} to give the kind {kind!r}, only "
                f"{listed(list(map(repr, table.names)))}."
            )
        declared |= {own: kind for own in table.columns if any(map(own.is_within, found))}
    return declared
