"""Which reader a file needs, and which writer a name asks for."""

from pathlib import Path
from typing import BinaryIO

from rsvm_torch.tables import json_lines, parquet
from rsvm_torch.tables.cells import with_numbers
from rsvm_torch.tables.delimited import Delimited, read_delimited, write_delimited
from rsvm_torch.tables.sheet import MOST_BYTES, Edit, Sheet, TableError, default_name, require_size
from rsvm_torch.tables.workbook import XLS_MAGIC, ZIP_MAGIC, read_workbook, refusing_damage
from rsvm_torch.tables.xlsx.new import write_workbook
from rsvm_torch.tables.xlsx.worksheet import Worksheet

FORMATS = "CSV, TSV, xlsx, JSON Lines or Parquet"
WORKBOOKS = (".xlsx", ".xlsm", ".xltx", ".xltm", ".xlsb", ".xls", ".ods")
RECORDS = (*json_lines.SUFFIXES, *parquet.SUFFIXES)  # formats with keys in place of a header
UNSUPPORTED = (
    *(".gz", ".bz2", ".xz", ".zst", ".zip", ".7z"),
    *(".numbers", ".fods", ".html", ".htm", ".xml", ".pdf", ".docx"),
    *(".arrow", ".feather", ".pkl", ".npy", ".npz", ".sav", ".dta", ".rds", ".db", ".sqlite"),
)


def read_sheets(
    path: Path, encoding: str | None = None, title: str | None = None, expected: str = ""
) -> list[Sheet]:
    """The worksheets of a workbook, or the one sheet of any other file.

    Args:
        path: the file. Its first bytes count for more than its ending.
        encoding: of a text file; by default it is guessed.
        title: read only the worksheet of this name.
        expected: a word that the file should hold, which helps to guess its encoding.
    """
    name = str(path)
    suffix = path.suffix.lower()
    raw = _read_bytes(path)
    if raw.startswith((ZIP_MAGIC, XLS_MAGIC)):
        return read_workbook(name, raw, title)
    if suffix in WORKBOOKS:
        raise TableError(
            f"{path} is not a workbook, despite its ending. Open it in a spreadsheet and save it "
            "as xlsx, or end its name in .csv if it is text."
        )
    if title is not None:
        raise TableError(f"{path} is not a workbook, so it has no sheet {title!r}.")
    if suffix in parquet.SUFFIXES or (
        raw.startswith(parquet.MAGIC) and raw.endswith(parquet.MAGIC)
    ):
        return [parquet.read_parquet(name, raw)]
    if suffix in json_lines.SUFFIXES or raw.startswith(b'{"'):
        return [json_lines.read_json_lines(name, raw, encoding, expected)]
    return [read_delimited(name, raw, encoding, expected)]


def default_suffix(sheet: Sheet, source: Path) -> str:
    """The ending for a copy of ``sheet``: that of its ``source``, if that format can be written."""
    if source.suffix and sheet.keeps_format(source.suffix.lower()):
        return source.suffix
    if isinstance(sheet, Worksheet):
        return sheet.suffix
    if isinstance(sheet, Delimited):
        return ".tsv" if sheet.keeps_format(".tsv") else ".csv"
    own = (suffix for suffix in RECORDS if sheet.keeps_format(suffix))
    return next(own, ".xlsx" if sheet.title else ".csv")


def has_keys(target: Path) -> bool:
    """Whether a file of this name has keys in place of a header row."""
    return target.suffix.lower() in RECORDS


def conversion_note(sheet: Sheet, target: Path) -> str | None:
    """What a workbook loses if its ``sheet`` is written to ``target``; ``None`` if nothing."""
    suffix = target.suffix.lower()
    if not sheet.title or sheet.keeps_format(suffix):
        return None
    kind = suffix[1:] if suffix in (".xlsx", ".tsv", *RECORDS) else "csv"
    kept = "the values" if suffix == ".xlsx" else "the values of this sheet"
    return f"The result is written as {kind}, with {kept} but no formulas, formats or charts."


def write_sheet(file: BinaryIO, sheet: Sheet, edit: Edit, target: Path) -> None:
    """Write ``sheet`` with the ``edit``, in the format that the ending of ``target`` asks for."""
    suffix = target.suffix.lower()
    is_known = suffix in (*WORKBOOKS, *RECORDS, *UNSUPPORTED, ".csv", ".tsv")
    try:
        if isinstance(sheet, Worksheet) and suffix in WORKBOOKS:
            _write_worksheet(file, sheet, edit, target)
        elif sheet.keeps_format(suffix) or (isinstance(sheet, Delimited) and not is_known):
            sheet.write(file, edit)
        elif suffix == ".xlsx":
            _write_values(file, sheet, edit)
        elif suffix in RECORDS:
            _write_records(file, sheet, edit, suffix)
        elif suffix in (*WORKBOOKS, *UNSUPPORTED):
            raise TableError(f"{target}: writing {suffix} is not supported. Use {FORMATS}.")
        else:
            write_delimited(file, sheet, edit, suffix)
    except UnicodeEncodeError as error:
        text = error.object[error.start : error.end]
        raise TableError(
            f"{target}: {text!a} cannot be written in {error.encoding}. Write xlsx or JSON Lines."
        ) from None


def _read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise TableError(f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    if path.suffix.lower() in UNSUPPORTED:
        raise TableError(f"{path}: {path.suffix} is not supported. Use {FORMATS}.")
    size = path.stat().st_size
    if not size:
        raise TableError(f"{path} has no rows: the file is empty.")
    require_size(str(path), size, MOST_BYTES, "bytes")
    return path.read_bytes()


def _write_worksheet(file: BinaryIO, sheet: Worksheet, edit: Edit, target: Path) -> None:
    if not sheet.keeps_format(target.suffix.lower()):
        raise TableError(
            f"{target}: writing this workbook as {target.suffix} is not supported. End the name in "
            f"{sheet.suffix}, which keeps everything in it."
        )
    with refusing_damage(sheet.name):
        sheet.write(file, edit)


def _write_values(file: BinaryIO, sheet: Sheet, edit: Edit) -> None:
    sheets = {other.title: other.rows for other in sheet.book if other.title}
    sheets[sheet.title or "Sheet1"] = _typed_rows(sheet, edit)
    hidden = {other.title for other in sheet.book if other.is_hidden}
    write_workbook(file, sheet.name, sheets, hidden)


def _write_records(file: BinaryIO, sheet: Sheet, edit: Edit, suffix: str) -> None:
    """These formats have no place for a title, or for anything else around the table."""
    edited = Sheet(sheet.name, _typed_rows(sheet, edit))
    names = {j: str(edited.cell(edit.area.top, j)) for j in edit.columns}
    columns = {}
    for j, name in names.items():
        cells = [edited.cell(i, j) for i in edit.rows]
        if name in columns:
            raise TableError(
                f"{sheet.name} has two columns named {name!r}, which {suffix} cannot hold. "
                "Rename one."
            )
        if name or any(cells):
            columns[name or default_name(j)] = cells
    if suffix in json_lines.SUFFIXES:
        json_lines.write_json_lines(file, columns)
    else:
        like = {names[j]: names[other] or default_name(other) for j, other in edit.like.items()}
        parquet.write_parquet(file, columns, like)


def _typed_rows(sheet: Sheet, edit: Edit) -> list[list[str]]:
    """The edited rows. Where the source has only text, the table's numerals become numbers."""
    rows = sheet.edited_rows(edit)
    if sheet.is_typed:
        return rows
    for j in edit.columns:
        if j not in edit.like:  # a column is typed together with those that are like it
            group = [j, *(own for own, other in edit.like.items() if other == j)]
            places = [(i, own) for own in group for i in edit.rows if own < len(rows[i])]
            cells = with_numbers([rows[i][own] for i, own in places], sheet.decimal)
            for (i, own), cell in zip(places, cells, strict=True):
                rows[i][own] = cell
    return rows
