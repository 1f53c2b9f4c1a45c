"""Read the paper's five data sets, as UCI distributes them or as CSV with the label last."""

import codecs
import csv
import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np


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


def read(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The features, and labels in {-1, +1}."""
    source = SOURCES[name]
    path = next((folder / file for file in source[:2] if (folder / file).is_file()), None)
    if path is None:
        raise DataError(f"{folder} has neither {source.uci_name} nor {source.csv_name} ({name}).")
    rows = [(line, cells) for line, cells in enumerate(_cells(path), 1) if any(cells)]
    if path.name == "wpbc.data":  # an ID, the label, then features, of which four rows lack one
        rows = [(line, cells[2:] + cells[1:2]) for line, cells in rows if cells[-1] != "?"]
    elif rows and all(math.isnan(_number(cell)) for cell in rows[0][1]):
        header = [cell.lower() for cell in rows.pop(0)[1]]
        if "label" in header[:-1]:
            raise DataError(f"{path}: the label must be the last column.")

    for line, cells in rows:
        if len(cells) != source.n_features + 1:
            raise DataError(
                f"{path}, line {line}: expected {source.n_features} features and a label, "
                f"found {len(cells)} fields."
            )
        for cell in cells[:-1]:
            if not math.isfinite(_number(cell)):
                raise DataError(
                    f"{path}, line {line}: {cell!r} is not a number with a decimal point."
                )
    classes, labels = np.unique([cells[-1] for _, cells in rows], return_inverse=True)
    if len(classes) != 2 or "" in classes:
        raise DataError(f"{path}: expected two classes, found {classes[:5].tolist()}.")
    if len(rows) != source.n_rows:
        warnings.warn(f"{path} has {len(rows)} rows; UCI's has {source.n_rows}.", stacklevel=2)
    X = np.array([cells[:-1] for _, cells in rows], dtype=float)
    return X[:, 1:] if name == "Breast cancer" else X, 2 * labels - 1  # its `time` leaks the label


def _cells(path: Path) -> list[list[str]]:
    try:
        if path.suffix == ".xlsx":
            from openpyxl import load_workbook

            sheet = load_workbook(path, data_only=True).worksheets[0]
            rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
        else:
            raw = path.read_bytes()
            wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            lines = raw.decode("utf-16" if wide else "utf-8-sig").splitlines()
            first = next((line for line in lines if line.strip()), "")
            delimiter = next((mark for mark in ";\t," if mark in first), None)
            rows = list(
                csv.reader(lines, delimiter=delimiter) if delimiter else map(str.split, lines)
            )
    except Exception as error:  # openpyxl has many ways to refuse a file
        raise DataError(f"Cannot read {path}: {error}") from error
    rows = [[cell.strip() for cell in row] for row in rows]
    width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell), default=0)
    return [row[:width] for row in rows]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
