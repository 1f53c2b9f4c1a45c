"""Which reader a file needs."""

import re
from pathlib import Path

from rsvm_torch.classifier.tables.limits import MOST_BYTES, TableError, require_size
from rsvm_torch.cli.files.formats import compressed, json_records, parquet
from rsvm_torch.cli.files.formats.delimited import read_delimited
from rsvm_torch.cli.files.formats.workbook import XLS_MAGIC, ZIP_MAGIC, read_workbook
from rsvm_torch.cli.files.sheet import Sheet

FORMATS = "CSV, TSV, xlsx, JSON or Parquet"
WORKBOOKS = (".xlsx", ".xlsm", ".xltx", ".xltm", ".xlsb", ".xls", ".ods")
UNSUPPORTED = (
    *(".7z", ".rar", ".tar", ".tgz"),
    *(".numbers", ".fods", ".html", ".htm", ".xml", ".pdf", ".docx"),
    *(".arrow", ".feather", ".pkl", ".npy", ".npz", ".sav", ".dta", ".rds", ".db", ".sqlite"),
)
JSON_START = re.compile(rb'\{"|\[\s*\{\s*"')
FASTTEXT_START = re.compile(rb"(\xef\xbb\xbf)?__label__[^\s,;]+ ")


def read_sheets(
    path: Path, encoding: str | None = None, title: str | None = None, expected: str = ""
) -> list[Sheet]:
    """The worksheets of a workbook, or the one sheet of any other file.

    Args:
        path: the file, which may be compressed. Its first bytes count for more than its ending.
        encoding: of a text file; by default it is guessed.
        title: read only the worksheet of this name.
        expected: the name of a column, which helps to find the separator.
    """
    name = str(path)
    suffix, raw = _content(path)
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
    if suffix in json_records.SUFFIXES or JSON_START.match(raw):
        return [json_records.read_json(name, raw, encoding)]
    if FASTTEXT_START.match(raw):
        raise TableError(
            f"{path} is in fastText's format, which is not supported. Put a tab in place of the "
            "space after each label, and pass --no-header --label 1."
        )
    return [read_delimited(name, raw, encoding, expected)]


def _content(path: Path) -> tuple[str, bytes]:
    """The ending in lower case, and the bytes; of a compressed file, those of the file within."""
    if not path.is_file():
        raise TableError(f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    suffix = path.suffix.lower()
    _require_supported(path, suffix)
    require_size(str(path), path.stat().st_size, MOST_BYTES, "bytes")
    raw = path.read_bytes()
    if raw and suffix in compressed.SUFFIXES:
        suffix, raw = compressed.unpacked(path, raw)
        _require_supported(path, suffix.lower())
    if not raw:
        raise TableError(f"{path} has no rows: the file is empty.")
    return suffix.lower(), raw


def _require_supported(path: Path, suffix: str) -> None:
    if suffix in UNSUPPORTED:
        raise TableError(f"{path}: {suffix} is not supported. Use {FORMATS}.")
