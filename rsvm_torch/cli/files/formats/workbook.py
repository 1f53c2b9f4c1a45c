"""Read the worksheets of xlsx, xlsm, xlsb, xls and ods files. calamine gives their values."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from lxml import etree
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from rsvm_torch.classifier.tables.cells import Number, to_cell
from rsvm_torch.classifier.tables.limits import TableError, require_shape
from rsvm_torch.cli.files.formats import ods
from rsvm_torch.cli.files.formats.xlsx.archive import Archive
from rsvm_torch.cli.files.formats.xlsx.grid import filled_shape
from rsvm_torch.cli.files.formats.xlsx.worksheet import Worksheet
from rsvm_torch.cli.files.sheet import Area, Sheet, bounded, column_letters

ZIP_MAGIC = b"PK\x03\x04"
XLS_MAGIC = b"\xd0\xcf\x11\xe0"  # an encrypted xlsx file begins like this too
ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
# What zipfile, lxml, calamine and our own look-ups raise when a part is damaged or missing.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    etree.LxmlError,
    CalamineError,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    OverflowError,
)


class ValuesOnlySheet(Sheet):
    """A worksheet of a format that can be read, but not written."""

    is_typed = True


def read_workbook(name: str, raw: bytes, title: str | None) -> list[Sheet]:
    """Every worksheet, or the one with this ``title``. A formula is read as its saved value."""
    with refusing_damage(name):
        archive = Archive(name, raw) if raw.startswith(ZIP_MAGIC) else None
        if archive is None and ENCRYPTED in raw:
            raise PasswordError
        if archive and ods.CONTENT in archive.parts:  # calamine builds all its grids at once
            for own, n_rows, n_columns in ods.filled_shapes(archive):
                _require_extent(f"{name}, sheet {own!r}", n_rows, n_columns)
        book = CalamineWorkbook.from_filelike(io.BytesIO(archive.unpacked() if archive else raw))
        hidden = {
            sheet.name: sheet.visible != SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }
        sheets = [_sheet(name, book, own, archive) for own in _chosen(name, list(hidden), title)]
    for sheet in sheets:
        sheet.is_hidden = hidden[sheet.title]
        sheet.book = sheets
    return sheets


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    """Turn the many ways in which a workbook can be broken into one error."""
    try:
        yield
    except TableError:
        raise
    except PasswordError:
        raise TableError(f"{name} has a password. Save a copy without one.") from None
    except BaseException as error:
        # A panic in calamine is no Exception, and its class cannot be imported.
        if not isinstance(error, DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise TableError(
            f"{name} is not a workbook that can be read ({error}). Open it in a spreadsheet, and "
            "save it as xlsx."
        ) from error


def _chosen(name: str, titles: list[str], title: str | None) -> list[str]:
    if not titles:
        raise TableError(f"{name} has no worksheet.")
    if title is None:
        return titles
    if title in titles:
        return [title]
    similar = [own for own in titles if own.strip().casefold() == title.strip().casefold()]
    if len(similar) != 1:
        raise TableError(f"{name} has no sheet {title!r}, only {titles}.")
    return similar


def _sheet(file_name: str, book: CalamineWorkbook, title: str, archive: Archive | None) -> Sheet:
    name = f"{file_name}, sheet {title!r}"
    if archive and archive.is_xlsx:  # calamine allots memory to every cell up to the last
        n_rows, n_columns = filled_shape(archive.parts[archive.find_sheet(title)[1]])
        _require_extent(name, n_rows, n_columns)
    is_ods = archive is not None and ods.CONTENT in archive.parts
    source = book.get_sheet_by_name(title, load_merged_cells=not is_ods)  # calamine cannot for ods
    bottom, right = source.end or (0, 0)
    _require_extent(name, bottom + 1, right + 1)
    values = source.to_python(skip_empty_area=False)
    rows = bounded(name, ([_cell(value) for value in row] for row in values))
    sheet = (
        Worksheet(name, rows, archive, title)
        if archive and archive.is_xlsx
        else ValuesOnlySheet(name, rows)
    )
    sheet.title = title
    if archive and is_ods:
        sheet.merged = list(ods.merged_areas(archive, title))
    else:
        sheet.merged = [Area(*first, *last) for first, last in source.merged_cell_ranges or ()]
    for area in sheet.merged:
        for above, row in pairwise(rows[area.top : area.bottom + 1]):
            row[area.left : area.left + 1] = above[area.left : area.left + 1]
    return sheet


def _require_extent(name: str, n_rows: int, n_columns: int) -> None:
    try:
        require_shape(name, 0, n_columns, n_rows * n_columns)
    except TableError as error:
        corner = f"{column_letters(n_columns - 1)}{n_rows}"
        raise TableError(
            f"{error} Its cells reach to {corner}; delete any that lie far from the table."
        ) from None


def _cell(value: object) -> str:
    """A workbook stores whole numbers as floats."""
    cell = to_cell(value)
    return Number(cell[:-2]) if isinstance(value, float) and cell.endswith(".0") else cell
