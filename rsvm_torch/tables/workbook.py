"""Worksheets of xlsx files. New cells are put into the original, so its formats stay."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.worksheet.worksheet import Worksheet

from rsvm_torch.tables.sheet import (
    MOST_BYTES,
    Changes,
    Number,
    Sheet,
    TableError,
    bounded,
    require_size,
)

MOST_CHARACTERS = 32_767  # of a cell, in Excel


class Tab(Sheet):
    """The values of one ``worksheet``."""

    def __init__(self, name: str, rows: list[list[str]], worksheet: Worksheet) -> None:
        super().__init__(name, rows, range(1, len(rows) + 1))
        self.worksheet = worksheet

    @classmethod
    def copy_of(cls, sheet: Sheet) -> "Tab":
        """A new workbook, in which every cell is the text that it was."""
        tab = cls(sheet.name, sheet.rows, openpyxl.Workbook().active)
        for i, row in enumerate(sheet.rows):
            for j, cell in enumerate(row):
                where = f"{sheet.name}, line {sheet.lines[i]}: for xlsx, a cell"
                require_size(where, len(cell), MOST_CHARACTERS, "characters")
                tab._set(i, j, cell)
        return tab

    def write(self, file: BinaryIO, changes: Changes) -> None:
        for (i, j), value in changes.items():
            self._set(i, j, value)
        self.worksheet.parent.save(file)

    def _set(self, i: int, j: int, value: str | float) -> None:
        cell = self.worksheet.cell(i + 1, j + 1)
        if isinstance(value, Number | float):
            cell.value = round(value, 6) if isinstance(value, float) else float(value)
        elif value:  # xlsx has a spelling of its own for control characters
            cell.value = ILLEGAL_CHARACTERS_RE.sub(lambda m: f"_x{ord(m[0]):04X}_", value)
            cell.data_type = "s"
        else:
            cell.value = None


def read_workbook(path: Path) -> list[Tab]:
    """Every worksheet. A formula is read as the value that was saved with it."""
    raw = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(str(path), unpacked, MOST_BYTES, "bytes, unpacked")
        with warnings.catch_warnings(action="ignore"):  # of features that play no part here
            values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            grids = {tab.title: _grid(path, tab) for tab in values.worksheets}
            book = openpyxl.load_workbook(io.BytesIO(raw), rich_text=True)
    except TableError:
        raise
    except Exception as error:  # openpyxl has many ways to refuse a file
        raise TableError(f"{path} is not an xlsx workbook that can be read ({error}).") from error
    tabs = [Tab(f"{path}, sheet {title!r}", rows, book[title]) for title, rows in grids.items()]
    for tab in tabs:
        blank = ((i, j) for i, row in enumerate(tab.rows) for j, cell in enumerate(row) if not cell)
        cells = (tab.worksheet.cell(i + 1, j + 1) for i, j in blank)
        if unsaved := [cell.coordinate for cell in cells if cell.data_type == "f"]:
            tab.notes.append(
                f"{len(unsaved)} formulas, such as that in {unsaved[0]}, have no saved value and "
                "count as gaps. To get their values, open the file in a spreadsheet and save it."
            )
    return tabs


def _grid(path: Path, tab: Any) -> list[list[str]]:
    tab.reset_dimensions()  # some programs state them wrongly
    return bounded(str(path), ([_text(value) for value in row] for row in tab.values))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Number(str(value).removesuffix(".0"))
    return "" if value is None else str(value)
