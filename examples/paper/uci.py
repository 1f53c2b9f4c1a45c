"""Read the paper's five data sets, as UCI distributes them or as a spreadsheet saves them."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsvm_torch.classifier.columns.number import number
from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.files.formats import read_sheets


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
    try:
        sheet = max(read_sheets(path), key=lambda sheet: sum(map(len, sheet.rows)))
    except TableError as error:
        raise DataError(str(error)) from error
    return pd.DataFrame(sheet.rows, sheet.lines, dtype=object).fillna("").map(str.strip)


def _data_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows and columns, and any title and header.

    A header with ``label`` names the columns, and lets other columns of text, such as remarks, go.
    A row is data if most of its cells are numbers, so that a damaged row is reported, not skipped.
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
    points, commas = (cells.map(number, mark=mark).to_numpy(float) for mark in ".,")
    best = min(points, commas, key=lambda X: np.isnan(X).sum())
    wrong = np.isnan(best)
    reason = f"is not a number with a decimal {'point' if best is points else 'comma'}"
    if not np.isnan([points, commas]).any():
        wrong = cells.map(lambda cell: "," in cell).to_numpy()
        reason = "may have a decimal comma or a thousands separator. Save it with decimal points"
    for i, j in np.argwhere(wrong):
        raise DataError(f"{path}, line {cells.index[i]}: {cells.iat[i, j]!r} {reason}.")
    return best
