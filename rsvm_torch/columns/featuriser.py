"""From a table to an estimator's rows, in a way that is decided once."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from rsvm_torch.columns.bookkeeping import recorded_by_tools
from rsvm_torch.columns.cells import EMPTY_CONTAINERS, Cells
from rsvm_torch.columns.choice import choose_reading
from rsvm_torch.columns.label_copies import Target, label_copies
from rsvm_torch.columns.number import NumberReading
from rsvm_torch.columns.reading import Reading
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Column, Number, Table, TableError, tidy


class FittedColumn(NamedTuple):
    """What was decided about a column."""

    name: str
    occurrence: int  # among the columns of that name
    n_namesakes: int
    reading: Reading | str  # or why it is left out

    @property
    def kind(self) -> str:
        """That of its reading, or why it has none."""
        return self.reading if isinstance(self.reading, str) else self.reading.kind


class ReadColumn(NamedTuple):
    """A column of some table, and the fields of its ``Values``."""

    column: Column
    kind: str
    values: Any
    features: np.ndarray | csr_array
    n_missing: int
    notes: list[str]


class TableFeatures(NamedTuple):
    """The columns that are used, sorted by name so that their order in a file changes nothing."""

    columns: list[ReadColumn]

    @property
    def notes(self) -> list[str]:
        """On the cells that did not fit, or were ambiguous."""
        by_position = sorted(self.columns, key=lambda own: own.column.position)
        return [note for own in by_position for note in own.notes]

    def matrix(self, embeddings: Mapping[Column, np.ndarray]) -> csr_array:
        """The rows. Words and levels stay sparse.

        A text's ``(n, width)`` embedding stands beside its words, which make up for an encoder
        that does not suit it.
        """
        blocks = [csr_array(block, dtype=float) for _, block in self._blocks(embeddings)]
        return scipy.sparse.hstack(blocks, format="csr")

    def owners(self, embeddings: Mapping[Column, np.ndarray]) -> list[Column]:
        """The column behind each feature of that matrix."""
        return [column for column, block in self._blocks(embeddings) for _ in range(block.shape[1])]

    def _blocks(
        self, embeddings: Mapping[Column, np.ndarray]
    ) -> Iterator[tuple[Column, np.ndarray | csr_array]]:
        for own in self.columns:
            yield own.column, own.features
            if own.column in embeddings:
                yield own.column, embeddings[own.column]


@dataclass(frozen=True)
class Featuriser:
    """How each column of a table is read. A row's features depend on that row alone.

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
        with_pictures: bool = False,
        ignored: Collection[str] = (),
        target: Target | None = None,
    ) -> Self:
        """Decide by the cells of ``table``, but for the columns with the ``ignored`` names.

        Without pictures, their paths are cells like any others. A column whose notation is in
        doubt follows the others. One that repeats the ``target`` is left out.
        """
        columns = [own for own in table.columns if not (own.has_fields or own.name in ignored)]
        left_out = recorded_by_tools(table)
        if target is not None:
            left_out |= label_copies(columns, target, least_flags=2)

        def readings(decimal: str) -> list[Reading | str]:
            return [
                left_out.get(own) or choose_reading(Cells(table, own, decimal), with_pictures)
                for own in columns
            ]

        chosen = readings(table.decimal)
        decimal = _proved_mark(columns, chosen)
        if decimal and decimal != table.decimal:
            chosen = readings(decimal)
        fitted = []
        for column, reading in zip(columns, chosen, strict=True):
            namesakes = table.find(column.name)
            fitted.append(
                FittedColumn(column.name, namesakes.index(column), len(namesakes), reading)
            )
        return cls(fitted, decimal)

    @property
    def used(self) -> list[FittedColumn]:
        """The columns that are not left out."""
        return [own for own in self.columns if isinstance(own.reading, Reading)]

    def transform(self, table: Table) -> TableFeatures:
        """Read any rows. Columns are found by name, and others are ignored."""
        used = self.used
        if absent := [repr(own.name) for own in used if not _candidates(table, own.name)]:
            raise TableError(
                f"{table.name} lacks the columns {listed(absent)}, which the model was fitted "
                f"with. It has {listed(list(map(repr, table.names)))}."
            )
        found = []
        for own in sorted(used, key=lambda own: tidy(own.name)):
            assert isinstance(own.reading, Reading)
            column = _column_for(table, own)
            cells = Cells(table, column, table.decimal)
            found.append(ReadColumn(column, own.kind, *own.reading.read(cells)))
        return TableFeatures(found)


def _proved_mark(columns: Sequence[Column], readings: Sequence[Reading | str]) -> str | None:
    """The mark on which all the columns agree whose text proves one."""
    marks = {
        reading.notation
        for column, reading in zip(columns, readings, strict=True)
        if isinstance(reading, NumberReading) and reading.is_proved
        if Number not in map(type, column.cells)
    }
    return marks.pop() if len(marks) == 1 else None


def _candidates(table: Table, name: str) -> list[Column]:
    """A field that no object of these rows has is empty, as long as their column is there."""
    if found := table.find(name):
        return found
    parents = (own for own in table.columns if name.startswith(f"{own.name}."))
    return [
        replace(own, name=name, cells=("",) * len(table), has_fields=False, pictures=None)
        for own in parents
        if own.has_fields or set(own.cells) <= {"", *EMPTY_CONTAINERS}
    ][:1]


def _column_for(table: Table, fitted: FittedColumn) -> Column:
    namesakes = _candidates(table, fitted.name)
    if len(namesakes) != fitted.n_namesakes:
        raise TableError(
            f"{table.name} has {len(namesakes)} columns named {fitted.name!r}, and the model was "
            f"fitted with {fitted.n_namesakes}."
        )
    return namesakes[fitted.occurrence]
