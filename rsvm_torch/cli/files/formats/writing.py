"""Which writer a file's name asks for."""

from pathlib import Path
from typing import BinaryIO

from rsvm_torch.classifier.tables.cells import with_numbers
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.classifier.tables.table import default_name
from rsvm_torch.cli.files.formats import compressed, json_records, parquet
from rsvm_torch.cli.files.formats.delimited import Delimited, write_delimited
from rsvm_torch.cli.files.formats.reading import UNSUPPORTED, WORKBOOKS
from rsvm_torch.cli.files.formats.workbook import refusing_damage
from rsvm_torch.cli.files.formats.xlsx.new import write_workbook
from rsvm_torch.cli.files.formats.xlsx.worksheet import Worksheet
from rsvm_torch.cli.files.sheet import Edit, Sheet

FORMATS = "CSV, TSV, xlsx, JSON Lines or Parquet"
RECORDS = (*json_records.SUFFIXES, *parquet.SUFFIXES)  # formats with keys in place of a header
UNWRITABLE = (*WORKBOOKS, *UNSUPPORTED, *compressed.SUFFIXES)  # but for a workbook's own, and xlsx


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


def is_delimited(sheet: Sheet, target: Path) -> bool:
    """Whether ``sheet`` would be written to ``target`` as delimited text."""
    suffix = target.suffix.lower()
    if sheet.keeps_format(suffix):
        return sheet.is_delimited
    return suffix not in (*WORKBOOKS, *RECORDS)


def conversion_note(sheet: Sheet, target: Path) -> str | None:
    """What is lost if ``sheet`` is written to ``target``; ``None`` if nothing."""
    suffix = target.suffix.lower()
    if sheet.keeps_format(suffix):
        return None
    if sheet.class_names:
        return (
            f"Only Parquet keeps the names of the classes, and that -1 is no label. In {suffix}, "
            "the next round has their numbers, and -1 as a class."
        )
    if not sheet.title:
        return None
    kind = suffix[1:] if suffix in (".xlsx", ".tsv", *RECORDS) else "csv"
    kept = "the values" if suffix == ".xlsx" else "the values of this sheet"
    return f"The result is written as {kind}, with {kept} but no formulas, formats or charts."


def write_sheet(file: BinaryIO, sheet: Sheet, edit: Edit, target: Path) -> None:
    """Write ``sheet`` with the ``edit``, in the format that the ending of ``target`` asks for."""
    suffix = target.suffix.lower()
    sheet = sheet.with_decimal(edit.decimal or sheet.decimal)
    is_known = suffix in (*UNWRITABLE, *RECORDS, ".csv", ".tsv")
    try:
        if not sheet.can_drop(edit) and suffix in WORKBOOKS:
            if suffix != ".xlsx":
                raise TableError(f"{target}: only this workbook's values can be kept. Write .xlsx.")
            _write_values(file, sheet, edit)
        elif isinstance(sheet, Worksheet) and suffix in WORKBOOKS:
            _write_worksheet(file, sheet, edit, target)
        elif sheet.keeps_format(suffix) or (isinstance(sheet, Delimited) and not is_known):
            sheet.write(file, edit)
        elif suffix == ".xlsx":
            _write_values(file, sheet, edit)
        elif suffix in RECORDS:
            _write_records(file, sheet, edit, suffix)
        elif suffix in UNWRITABLE:
            raise TableError(f"{target}: writing {suffix} is not supported. Use {FORMATS}.")
        else:
            write_delimited(file, sheet, edit, suffix)
    except UnicodeEncodeError as error:
        text = error.object[error.start : error.end]
        raise TableError(
            f"{target}: {text!a} cannot be written in {error.encoding}. Write xlsx or JSON Lines."
        ) from None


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
    sheets[sheet.title or "Sheet1"] = [row for _, row in edit.remaining(_typed_rows(sheet, edit))]
    hidden = {other.title for other in sheet.book if other.is_hidden}
    write_workbook(file, sheet.name, sheets, hidden)


def _write_records(file: BinaryIO, sheet: Sheet, edit: Edit, suffix: str) -> None:
    """These formats have no place for a title, or for anything else around the table."""
    edited = Sheet(sheet.name, _typed_rows(sheet, edit))
    names = {j: str(edited.cell(edit.area.top, j)) for j in edit.columns}
    columns = {}
    for j, name in names.items():
        cells = [edited.cell(i, j) for i in edit.rows if i not in edit.dropped_rows]
        if name in columns:
            raise TableError(
                f"{sheet.name} has two columns named {name!r}, which {suffix} cannot hold. "
                "Rename one."
            )
        if name or any(cells):
            columns[name or default_name(j)] = cells
    if suffix in json_records.SUFFIXES:
        json_records.write_json_lines(file, columns)
    else:
        like = {names[j]: names[other] or default_name(other) for j, other in edit.like.items()}
        parquet.write_parquet(file, columns, like)


def _typed_rows(sheet: Sheet, edit: Edit) -> list[list[str]]:
    """The edited rows. Where the source has only text, the table's numerals become numbers."""
    rows = sheet.edited_rows(edit.cells)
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
