"""The cells in which a result keeps what the next round needs to know."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from rsvm_torch.classifier.tables import escaped
from rsvm_torch.classifier.tables.pictures import PictureFiles
from rsvm_torch.cli.files.formats import is_delimited
from rsvm_torch.cli.review.answers import picture_keys
from rsvm_torch.cli.review.checks import Check, Checks, recorded_checks
from rsvm_torch.cli.review.io.added import (
    CHECKED_LABEL,
    GUARD,
    KEEP,
    PICTURE_FOLDER,
    PICTURE_KEY,
    PREDICTED,
    STATUS,
    VERIFIED,
)
from rsvm_torch.cli.review.io.names import usual_picture_folders
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import read_labels

ByPlace: TypeAlias = Mapping[str, Mapping[int, str]]  # cells, by column and then by place


def records(source: Source, checks: Checks, out: Path) -> ByPlace:
    """A verified label that somebody typed stays as it is. No column is added to stay empty."""
    places = source.table.places
    blank = Check("")
    old = recorded_checks(source)
    verified = {
        i: check.verified_label
        for i, check in checks.items()
        if check.verified_label != old.get(i, blank).verified_label
    }
    own = [checks.get(i, blank) for i in places]
    typed = read_labels(source, checks).cell_for if checks else str
    columns = {
        CHECKED_LABEL: [typed(check.label) if check.verified_label else "" for check in own],
        STATUS: [check.status for check in own],
        PICTURE_FOLDER: [_picture_folder(source, out)] * len(places),
        GUARD: [KEEP if _keeps_guards(source, out) else ""] * len(places),
    }
    if source.is_pictures:
        columns[PICTURE_KEY] = picture_keys(source)
    wanted = {name: cells for name, cells in columns.items() if any(cells) or name in source.added}
    by_place = {name: dict(zip(places, cells, strict=True)) for name, cells in wanted.items()}
    return by_place | {VERIFIED: verified}


def _keeps_guards(source: Source, out: Path) -> bool:
    """Whether some text that a delimited file would run as a formula did not come from one."""
    if GUARD in source.added:
        return any(source.added_cells(GUARD))
    sheet = source.region.sheet
    came_bare = sheet.is_delimited and not source.table.find(PREDICTED)
    if came_bare or source.is_pictures or not is_delimited(sheet, out):
        return False
    return any(escaped(cell) != cell for row in sheet.rows for cell in row)


def _picture_folder(source: Source, out: Path) -> str:
    """Where the pictures' paths start, as seen from ``out``; nothing if that is a usual place."""
    usual = [own.resolve() for own in usual_picture_folders(out)]
    for column in source.table.columns:
        files = column.pictures
        if isinstance(files, PictureFiles) and files.found_share(column.cells):
            is_relative = not all(os.path.isabs(cell) for cell in column.cells if cell)
            if is_relative and files.folder.resolve() not in usual:
                return _relative(files.folder.resolve(), out.parent.resolve())
    return ""


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # they are on different drives
        return path.as_posix()
