"""From a table to an estimator's rows, in a way that is decided once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from rsvm_torch.classifier.columns.bookkeeping import recorded_by_tools
from rsvm_torch.classifier.columns.cells import EMPTY_CONTAINERS, Cells
from rsvm_torch.classifier.columns.choice import choose_reading, declared_reading
from rsvm_torch.classifier.columns.features import ReadColumn, TableFeatures
from rsvm_torch.classifier.columns.kinds import IGNORE, IGNORED
from rsvm_torch.classifier.columns.measurement import Measurement, Spelling
from rsvm_torch.classifier.columns.notation import Parsed, agreed
from rsvm_torch.classifier.columns.number import MARKS
from rsvm_torch.classifier.columns.reading import Reading
from rsvm_torch.classifier.tables import Column, Table, TableError, tidy
from rsvm_torch.support.listing import listed

SURPRISE = 0.01  # an empty column is named if the gaps in training made it less likely than this


class FittedColumn(NamedTuple):
    """What was decided about a column."""

    name: str
    occurrence: int  # among the columns of that name
    n_namesakes: int
    reading: Reading | str  # or why it is left out
    empty_share: float | None = None  # of its cells in training, if that is known

    @property
    def kind(self) -> str:
        """That of its reading, or why it has none."""
        return self.reading if isinstance(self.reading, str) else self.reading.kind


@dataclass(frozen=True)
class Featuriser:
    """What each column of a table means.

    Attributes:
        columns: in the order of the table that it was fitted on.
        decimal: the decimal mark that this table's text proved, if it proved one.
    """

    columns: Sequence[FittedColumn]
    decimal: str | None

    @classmethod
    def fit(
        cls,
        table: Table,
        rows: Sequence[int] | None = None,
        *,
        with_pictures: bool = False,
        kinds: Mapping[Column, str] = {},
        left_out: Mapping[Column, str] = {},
    ) -> Self:
        """These ``rows`` decide what each column means, and the whole table how it is spelled.

        Without pictures, their paths are cells like any others. The user's ``kinds`` overrule
        everything, also the reasons for which columns would be ``left_out``.
        """
        training = table if rows is None or len(rows) == len(table) else table.take(rows)
        left_out = {**recorded_by_tools(table), **left_out}
        readings: dict[Cells, Reading | str] = {}
        for column, part in zip(table.columns, training.columns, strict=True):
            if column.has_fields:
                continue
            cells = Cells(table, column)
            own = cells if part is column else Cells(training, part)
            if kinds.get(column) == IGNORE:
                readings[cells] = IGNORED
            elif column in kinds:
                readings[cells] = declared_reading(own, kinds[column])
            else:
                readings[cells] = left_out.get(column) or choose_reading(own, with_pictures)

        parsed, spelling = _parse(readings)
        fitted = []
        for cells, reading in readings.items():
            if isinstance(reading, Measurement):
                reading = reading.trained(cells, parsed[cells], spelling)
            column = cells.column
            namesakes = table.find(column.name)
            empty_share = cells.n_missing / len(table) if isinstance(reading, Reading) else None
            identity = column.name, namesakes.index(column), len(namesakes)
            fitted.append(FittedColumn(*identity, reading, empty_share))
        return cls(fitted, agreed(spelling.proved, MARKS))

    @property
    def used(self) -> list[FittedColumn]:
        """The columns that are not left out."""
        return [own for own in self.columns if isinstance(own.reading, Reading)]

    def transform(self, table: Table) -> TableFeatures:
        """Read a whole file, or refuse it. Columns are found by name, and others are ignored."""
        used = sorted(self.used, key=lambda own: tidy(own.name))
        columns = _columns_for(table, used)
        fitted = {Cells(table, column): own for column, own in zip(columns, used, strict=True)}
        parsed, spelling = _parse({cells: own.reading for cells, own in fitted.items()})
        found = []
        for cells, own in fitted.items():
            reading = own.reading
            assert isinstance(reading, Reading)
            if isinstance(reading, Measurement):
                values, n_missing, notes = reading.read_as(cells, parsed[cells], spelling)
            else:
                values, n_missing, notes = reading.read(cells)
            if cells.n_missing == len(table) and (own.empty_share or 0) ** len(table) < SURPRISE:
                notes.append(f"Column {own.name!r} is empty, so the predictions do without it.")
            found.append(ReadColumn(cells.column, reading, values, n_missing, notes))
        return TableFeatures(found)


def _parse(readings: Mapping[Cells, Reading | str]) -> tuple[dict[Cells, Parsed], Spelling]:
    """The measurements in each notation, and what they show of their file's spelling."""
    measured = {cells: own for cells, own in readings.items() if isinstance(own, Measurement)}
    parsed = {cells: reading.parse(cells) for cells, reading in measured.items()}
    proved = frozenset(own.proved for own in parsed.values())
    trained = frozenset(own.notation for own in measured.values())
    return parsed, Spelling(proved, trained)


def _columns_for(table: Table, used: Sequence[FittedColumn]) -> list[Column]:
    found = [table.find(own.name) or _omitted(table, own) for own in used]
    if not any(table.find(own.name.partition(".")[0]) or table.find(own.name) for own in used):
        found = [[] for _ in used]
    if absent := [repr(own.name) for own, columns in zip(used, found, strict=True) if not columns]:
        raise TableError(
            f"{table.name} lacks the columns {listed(absent)}, which the model was fitted with. "
            f"It has {listed(list(map(repr, table.names)))}."
        )
    for own, namesakes in zip(used, found, strict=True):
        if len(namesakes) != own.n_namesakes:
            raise TableError(
                f"{table.name} has {len(namesakes)} columns named {own.name!r}, and the model was "
                f"fitted with {own.n_namesakes}."
            )
    return [namesakes[own.occurrence] for own, namesakes in zip(used, found, strict=True)]


def _omitted(table: Table, fitted: FittedColumn) -> list[Column]:
    """An empty column for a field of objects, or an optional key of JSON, that no row has."""
    parents = [
        own
        for own in table.columns
        if fitted.name.startswith(f"{own.name}.")
        if own.has_fields or set(own.cells) <= {"", *EMPTY_CONTAINERS}
    ]
    is_optional = table.omits_empty and fitted.empty_share != 0
    if not (parents or is_optional):
        return []
    position = parents[0].position if parents else len(table.columns)
    return [Column(fitted.name, ("",) * len(table), position)]
