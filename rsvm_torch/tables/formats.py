"""Which reader and writer a file's name asks for."""

from pathlib import Path

from rsvm_torch.tables.delimited import Delimited, Form, read_delimited
from rsvm_torch.tables.sheet import MOST_BYTES, Sheet, TableError, require_size
from rsvm_torch.tables.workbook import Tab, read_workbook

UNSUPPORTED = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".gz", ".zip", ".html")


def read_sheets(path: Path, encoding: str | None = None) -> list[Sheet]:
    """The worksheets of an xlsx file, or the one sheet of any other."""
    if not path.is_file():
        raise TableError(f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    if not (size := path.stat().st_size):
        raise TableError(f"{path} has no rows: the file is empty.")
    require_size(str(path), size, MOST_BYTES, "bytes")
    return [*read_workbook(path)] if _is_workbook(path) else [read_delimited(path, encoding)]


def in_form_of(sheet: Sheet, source: Path, target: Path) -> Sheet:
    """``sheet``, read from ``source``, converted if ``target`` is another kind of file."""
    if _is_workbook(target):
        return sheet if isinstance(sheet, Tab) else Tab.copy_of(sheet)
    suffix = target.suffix.lower()
    if isinstance(sheet, Delimited) and (suffix == source.suffix.lower() or suffix != ".tsv"):
        return sheet
    return Delimited(sheet.name, sheet.rows, sheet.lines, Form("\t" if suffix == ".tsv" else ","))


def _is_workbook(path: Path) -> bool:
    if path.suffix.lower() in UNSUPPORTED:
        raise TableError(f"{path}: {path.suffix} is not supported. Use CSV, TSV or xlsx.")
    return path.suffix.lower() == ".xlsx"
