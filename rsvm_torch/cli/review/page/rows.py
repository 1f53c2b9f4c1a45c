"""How the page shows a row: its number, its cells and its pictures."""

import base64
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.classifier.columns import PICTURE, TEXT
from rsvm_torch.classifier.tables import Binary
from rsvm_torch.classifier.tables.typed import VECTOR
from rsvm_torch.cli.files.formats import has_keys
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.result import Review

MOST_OF_A_VECTOR = 200  # characters


class DisplayLimits(NamedTuple):
    """How much of a row is shown."""

    n_cells: int
    n_characters: int  # of a cell
    side: int  # of a picture, in pixels
    n_bytes: int  # of all its pictures


class Cell(NamedTuple):
    name: str
    text: str
    is_prose: bool


class Content(NamedTuple):
    """A row as it is shown."""

    pictures: list[str]  # data URLs
    cells: list[Cell]
    n_more: int  # cells for which there was no room


def row_numbers(source: Source, out: Path) -> list[int]:
    """Each row's number in ``out``: as a spreadsheet shows it, or by a count of the records."""
    table, sheet = source.table, source.region.sheet
    if not has_keys(out):
        return [i + 1 for i in table.places]
    if sheet.keeps_format(out.suffix.lower()):
        return [sheet.lines[i] for i in table.places]
    numbers = {i: n for n, i in enumerate(source.region.places, 1)}
    return [numbers[i] for i in table.places]


def row_name(review: Review, k: int, numbers: list[int]) -> str:
    """Its number, and the paths of its pictures."""
    kinds = review.columns.kinds
    cells = (column.cells[k] for column in kinds if kinds[column] == PICTURE)
    paths = [cell for cell in cells if cell and not isinstance(cell, Binary)]
    return ", ".join([f"row {numbers[k]}", *paths])


def content(review: Review, k: int, limits: DisplayLimits) -> Content:
    """Row ``k``. Texts and paths come first, so that they are never the ones left out."""
    kinds = review.columns.kinds
    cells = []
    for column in sorted(kinds, key=lambda column: kinds[column] not in (TEXT, PICTURE)):
        text = column.cells[k]
        if isinstance(text, Binary):
            continue
        most = min(limits.n_characters, MOST_OF_A_VECTOR if kinds[column] == VECTOR else len(text))
        if len(text) > most:
            text = text[:most] + "…"
        if text.strip():
            cells.append(Cell(column.name, text, kinds[column] == TEXT))
    n_more = max(len(cells) - limits.n_cells, 0)
    return Content(pictures_of(review, k, limits), cells[: limits.n_cells], n_more)


def pictures_of(review: Review, k: int, limits: DisplayLimits) -> list[str]:
    """Those of row ``k``, as data URLs."""
    items = [
        column.pictures.item(column.cells[k])
        for column, kind in review.columns.kinds.items()
        if kind == PICTURE and column.pictures and column.pictures.digest(column.cells[k])
    ]
    urls = (_data_url(item, limits.side, limits.n_bytes // len(items)) for item in items)
    return list(filter(None, urls))


def _data_url(item: Path | bytes, side: int, most_bytes: int) -> str | None:
    from rsvm_torch.support.pictures import thumbnail  # Pillow comes with the encoder

    try:
        return (
            "data:image/jpeg;base64," + base64.b64encode(thumbnail(item, side, most_bytes)).decode()
        )
    except ValueError:  # the file has changed since it was embedded
        return None
