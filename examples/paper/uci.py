"""Read the paper's five data sets, as UCI distributes them or as a spreadsheet saves them."""

import codecs
import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SEPARATORS = "\t;|,"  # the comma is last, because it may be the decimal mark
ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


class Source(NamedTuple):
    uci_name: str
    csv_name: str
    n_rows: int
    n_features: int


SOURCES = {
    "Breast cancer": Source("wpbc.data", "wpbc.csv", 194, 33),
    "German credit": Source("german.data-numeric", "german.csv", 1000, 24),
    "Immunotherapy": Source("Immunotherapy.xlsx", "immunotherapy.csv", 90, 7),
    "Ionosphere": Source("ionosphere.data", "ionosphere.csv", 351, 34),
    "Sonar": Source("sonar.all-data", "sonar.csv", 208, 60),
}


class DataError(ValueError):
    """A file is missing or malformed."""


class MissingError(DataError):
    """The folder does not have the set."""


def read(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The features, and labels in {-1, +1}: the column named ``label``, or else the last."""
    source = SOURCES[name]
    files = (folder / source.uci_name, folder / source.csv_name)
    path = next(filter(Path.is_file, files), None)
    if path is None:
        raise MissingError(f"{folder} has neither {source.uci_name} nor {source.csv_name}.")
    rows = _data_rows(_cells(path))
    if rows.empty:
        raise DataError(f"{path} has no rows of numbers.")
    if path.name == "wpbc.data":  # an ID, the label, then features, of which four rows lack one
        rows = rows[rows.iloc[:, -1] != "?"].iloc[:, 1:]
        rows.columns = ["label", *rows.columns[1:]]

    fields = (rows != "").sum(axis=1)
    for line, count in fields[fields != source.n_features + 1].items():
        raise DataError(
            f"{path}, line {line}: expected {source.n_features} features and a label, "
            f"so {source.n_features + 1} filled cells, but found {count}."
        )
    names = list(rows.columns)
    if names.count("label") > 1:
        raise DataError(f"{path}: more than one column is named 'label'.")
    is_label = np.arange(len(names)) == (
        names.index("label") if "label" in names else len(names) - 1
    )
    features, X = list(rows.columns[~is_label]), _numbers(rows.loc[:, ~is_label], path)
    classes, labels = np.unique(rows.loc[:, is_label].to_numpy(str).ravel(), return_inverse=True)
    if len(classes) != 2 or "" in classes:
        raise DataError(
            f"{path}: expected two classes, found {classes[:5].tolist()}. "
            "Name the class column 'label', or put it last."
        )
    if len(rows) != source.n_rows:
        warnings.warn(f"{path} has {len(rows)} rows; UCI's has {source.n_rows}.", stacklevel=2)
    if name == "Breast cancer":  # its `time`, which UCI puts first, leaks the label
        X = np.delete(X, features.index("time") if "time" in features else 0, axis=1)
    return X, 2 * labels - 1


def _cells(path: Path) -> pd.DataFrame:
    """Every cell as trimmed text, indexed by line number. Of a workbook, the largest sheet."""
    as_text = {"header": None, "dtype": str, "keep_default_na": False}
    try:
        if path.suffix == ".xlsx":
            sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl", **as_text)
            cells = max(sheets.values(), key=lambda sheet: sheet.size)
        else:
            lines = re.split(r"\r\n|\r|\n", _decode(path.read_bytes()))
            separator = _separator(lines)
            # Naming more columns than any line can have lets the lines differ in length.
            width = max(len(re.split(separator.replace("|", r"\|"), line)) for line in lines)
            cells = pd.read_csv(
                io.StringIO("\n".join(lines) + "\n"),
                sep=separator,
                names=range(width),
                skip_blank_lines=False,
                skipinitialspace=True,
                **as_text,
            )
    except Exception as error:  # openpyxl has many ways to refuse a file
        raise DataError(f"Cannot read {path}: {error}") from error
    return cells.fillna("").map(str.strip).set_axis(cells.index + 1)


def _decode(raw: bytes) -> str:
    """Any code page spells numbers alike, so a byte that is not UTF-8 only has to stay distinct."""
    encoding = next((name for marks, name in ENCODINGS.items() if raw.startswith(marks)), None)
    if encoding is None and b"\0" in raw:
        raise ValueError("it is not text, or is UTF-16 with no byte-order mark. Save it as UTF-8.")
    return raw.decode(encoding or "utf-8-sig", errors="backslashreplace")


def _separator(lines: list[str]) -> str:
    """The one that Excel's ``sep=`` line declares, or that most lines have, or else spaces."""
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line.strip() for line in lines if line.strip()]
    common = (mark for mark in SEPARATORS if 2 * sum(mark in line for line in filled) > len(filled))
    return next(common, r"\s+")


def _data_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows and columns, and any title and header.

    A header with ``label`` names the columns, and lets other columns of text, such as remarks, go.
    A row is data if most of its cells are numbers, so that a spoilt row is reported, not skipped.
    """
    cells = cells[(cells != "").any(axis=1)]
    filled = (cells != "").sum(axis=1)
    numeric = cells.map(lambda cell: bool(re.fullmatch(r"[-+\d.,eE ]*\d\.?", cell)))
    is_header = cells.map(str.lower).eq("label").any(axis=1) & (filled > 1)
    started = ((2 * numeric.sum(axis=1) > filled) & (filled > 2) & ~is_header).cummax()
    above, rows = cells[~started], cells[started]
    if is_header[~started].any():
        rows = rows.set_axis(above[is_header[~started]].iloc[-1].str.lower(), axis=1)
        return rows.loc[:, numeric[started].any().to_numpy() | (rows.columns == "label")]
    return rows.loc[:, (rows != "").any()]


def _numbers(cells: pd.DataFrame, path: Path) -> np.ndarray:
    """Read the cells with whichever decimal mark suits them all."""
    points, commas = (cells.map(_number, marks=marks).to_numpy(float) for marks in (".,", ",."))
    best = min(points, commas, key=lambda X: np.isnan(X).sum())
    wrong = np.isnan(best)
    reason = f"is not a number with a decimal {'point' if best is points else 'comma'}"
    if not np.isnan([points, commas]).any():
        wrong = cells.map(lambda cell: "," in cell).to_numpy()
        reason = "may have a decimal comma or a thousands separator. Save it with decimal points"
    for i, j in np.argwhere(wrong):
        raise DataError(f"{path}, line {cells.index[i]}: {cells.iat[i, j]!r} {reason}.")
    return best


def _number(cell: str, marks: str) -> float:
    """NaN unless the cell is a finite number, given its decimal mark and thousands separator."""
    decimal, thousands = marks
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{thousands}\s]\d{{3}})+([{decimal}]\d*)?", cell):
        cell = re.sub(rf"[{thousands}\s]", "", cell)
    if not re.fullmatch(rf"[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d{{1,2}})?", cell):
        return np.nan
    return float(cell.replace(decimal, "."))
