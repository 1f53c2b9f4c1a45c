"""How the page shows a row: its number, its cells and its pictures."""

import base64
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.review.columns import PICTURE, TEXT
from rsvm_torch.review.result import Review
from rsvm_torch.review.table import Table
from rsvm_torch.tables import has_keys


class Room(NamedTuple):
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


def row_numbers(table: Table, out: Path) -> list[int]:
    """Each row's number in ``out``: as a spreadsheet shows it, or by a count of the records."""
    if not has_keys(out):
        return [i + 1 for i in table.places]
    if table.sheet.keeps_format(out.suffix.lower()):
        return [table.sheet.lines[i] for i in table.places]
    numbers = {i: n for n, i in enumerate(table.all_places, 1)}
    return [numbers[i] for i in table.places]


def content(review: Review, k: int, room: Room) -> Content:
    """Row ``k``. Texts and paths come first, so that they are never the ones left out."""
    table = review.table
    cells = []
    paths = []
    for column in sorted(review.columns, key=lambda column: column.kind not in (TEXT, PICTURE)):
        text = table.sheet.cell(table.places[k], column.position)
        if column.kind == PICTURE and column.values[k]:
            paths.append(review.pictures[column.position].path(text))
        if len(text) > room.n_characters:
            text = text[: room.n_characters] + "…"
        if text.strip():
            cells.append(Cell(column.name, text, column.kind == TEXT))
    urls = [_data_url(path, room.side, room.n_bytes // len(paths)) for path in paths]
    n_more = max(len(cells) - room.n_cells, 0)
    return Content(list(filter(None, urls)), cells[: room.n_cells], n_more)


def _data_url(path: Path, side: int, most_bytes: int) -> str | None:
    from rsvm_torch.support.pictures import thumbnail  # Pillow comes with the encoder

    try:
        return (
            "data:image/jpeg;base64," + base64.b64encode(thumbnail(path, side, most_bytes)).decode()
        )
    except ValueError:  # the file has changed since it was embedded
        return None
