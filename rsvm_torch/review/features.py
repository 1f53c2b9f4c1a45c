"""Which columns a review learns from. Their meaning is decided on the rows that have a label."""

from collections.abc import Sequence
from typing import NamedTuple

from rsvm_torch.columns import EMPTY, KINDS, Featuriser, TableFeatures
from rsvm_torch.review.files.added import PREDICTIONS
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.findings.leaks import one_hot_siblings
from rsvm_torch.review.labels import Labels
from rsvm_torch.tables import Column, Table, TableError, default_name, folder, tidy

IGNORED = "ignored"
SPLIT = "the split"
PREDICTION = "an earlier prediction"
SIBLING = "the label, as a column for each class"


class Columns(NamedTuple):
    """Every column but the label, those of an earlier review, and blank margins.

    Attributes:
        kinds: in the table's order, the kind of each column, or why it is left out.
        featuriser: how those that are used are read.
        features: of all the rows.
    """

    kinds: dict[Column, str]
    featuriser: Featuriser
    features: TableFeatures


def read_columns(
    source: Source, labels: Labels, ignore: Sequence[str], with_pictures: bool
) -> Columns:
    table = source.table
    leaves = [column for column in table.columns if not column.has_fields]
    others = [column for column in leaves if not column.is_within(source.label)]
    left_out = dict.fromkeys(one_hot_siblings(others, labels), SIBLING)
    if table.names[: len(folder.HEADER)] == list(folder.HEADER) and table.columns[0].pictures:
        left_out[table.columns[folder.HEADER.index(folder.SPLIT)]] = SPLIT
    if all(map(table.find, PREDICTIONS)):
        left_out |= {own: PREDICTION for own in others if tidy(own.name) in PREDICTIONS}
    for ignored in _named(table, ignore):
        left_out |= {column: IGNORED for column in others if column.is_within(ignored)}

    wanted = [column for column in others if column not in left_out]
    unwanted = set(table.names) - {column.name for column in wanted}
    featuriser = Featuriser.fit(table.take(labels.known.tolist()), with_pictures, unwanted)
    decided = {table.find(own.name)[own.occurrence]: own.kind for own in featuriser.columns}
    decided |= left_out
    kinds = {column: decided[column] for column in others}
    if not any(kind in KINDS for kind in kinds.values()):
        raise _nothing_to_learn_from(table, kinds, with_pictures)
    shown = {
        column: kind
        for column, kind in kinds.items()
        if kind != EMPTY or column.name != default_name(column.position)
    }
    return Columns(shown, featuriser, featuriser.transform(table))


def _named(table: Table, names: Sequence[str]) -> list[Column]:
    """The columns of these names. Several names may also be joined by commas."""
    columns = []
    for name in names:
        for part in [name] if table.find(name) else name.split(","):
            if not table.find(part):
                raise TableError(
                    f"{table.name} has no column {part!r} to ignore, only {table.names[:40]}."
                )
            columns += table.find(part)
    return columns


def _nothing_to_learn_from(table: Table, kinds: dict[Column, str], looks: bool) -> TableError:
    reasons = "; ".join(f"{column.name!r} is {kind}" for column, kind in list(kinds.items())[:20])
    has_pictures = any(column.pictures and kind != IGNORED for column, kind in kinds.items())
    hint = ". To look at the pictures, pass --encoder." if has_pictures and not looks else ""
    return TableError(f"{table.name} has no column to learn from. {reasons}{hint}")
