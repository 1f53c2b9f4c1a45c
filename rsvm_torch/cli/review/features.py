"""Which columns a review learns from. Their meaning is decided on the rows that have a label."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rsvm_torch.classifier.columns import EMPTY, PICTURE, Featuriser, TableFeatures
from rsvm_torch.classifier.columns.kinds import IGNORE, IGNORED, declared_kinds
from rsvm_torch.classifier.columns.label_copies import Target, label_copies
from rsvm_torch.classifier.tables import Column, Table, TableError, default_name
from rsvm_torch.cli.files.splits import holds_splits
from rsvm_torch.cli.review.io.added import PREDICTIONS, without_number
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import Labels
from rsvm_torch.support.listing import listed

LABEL = "the label"
SPLIT = "the split"
PREDICTION = "an earlier prediction"
GROUP = "the group"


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
    source: Source,
    labels: Labels,
    declared: Mapping[Column, str],
    with_pictures: bool,
    group: str | None = None,
) -> Columns:
    """The ``declared`` kinds are the user's."""
    table = source.table
    leaves = [column for column in table.columns if not column.has_fields]
    others = [column for column in leaves if not column.is_within(source.label)]
    left_out = dict.fromkeys(filter(holds_splits, others), SPLIT)
    for given in (labels.given, labels.first):  # a copy may be older than a correction
        target = Target(given, labels.cells, source.label.name)
        left_out |= label_copies(others, target, least_flags=1)
    if all(map(table.find, PREDICTIONS)):
        left_out |= {own: PREDICTION for own in others if without_number(own.name) in PREDICTIONS}
    if group is not None:
        left_out[group_column(table, group)] = GROUP
    left_out |= {column: LABEL for column in leaves if column.is_within(source.label)}
    if PICTURE in declared.values() and not with_pictures:
        raise TableError("A column of pictures needs --encoder.")

    rows = labels.known.tolist()
    featuriser = Featuriser.fit(
        table, rows, with_pictures=with_pictures, kinds=declared, left_out=left_out
    )
    decided = dict(zip(leaves, featuriser.columns, strict=True))
    kinds = {column: decided[column].kind for column in others}
    if not featuriser.used:
        raise _nothing_to_learn_from(table, kinds, with_pictures)
    shown = {
        column: kind
        for column, kind in kinds.items()
        if kind != EMPTY or column.name != default_name(column.position)
    }
    return Columns(shown, featuriser, featuriser.transform(table))


def declared_columns(
    source: Source, kinds: Mapping[str, str], ignore: Sequence[str]
) -> dict[Column, str]:
    """The kinds that ``--kind`` and ``--ignore`` give to columns other than the label."""
    table = source.table
    if named := [name for name in kinds if source.label in table.find(name)]:
        raise TableError(
            f"{named[0]!r} holds the labels, which have no kind. Leave out its --kind."
        )
    declared = declared_kinds(table, kinds)
    for ignored in _named(table, ignore):
        declared |= {column: IGNORE for column in table.columns if column.is_within(ignored)}
    return {own: kind for own, kind in declared.items() if not own.is_within(source.label)}


def split_column(source: Source, declared: Mapping[Column, str]) -> Column | None:
    """The column that says which rows are for training, unless the user says otherwise."""
    columns = (own for own in source.table.columns if not own.is_within(source.label))
    found = [own for own in columns if own not in declared and holds_splits(own)]
    if len(found) > 1:
        raise TableError(
            f"{source.table.name} has several columns of splits: "
            f"{listed([repr(own.name) for own in found])}. Pass all but one to --ignore."
        )
    return found[0] if found else None


def group_column(table: Table, name: str) -> Column:
    """That of ``--group``."""
    found = table.find(name)
    if len(found) != 1:
        raise TableError(
            f"--group needs one column {name!r}, and {table.name} has {len(found)}. Its columns "
            f"are {table.names[:40]}."
        )
    return found[0]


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
