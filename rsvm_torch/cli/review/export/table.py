"""Write a reviewed table as it was before the review, but for its labels and its left-out rows."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from rsvm_torch.classifier.tables import Nested, Number, TableError, default_name, escaped
from rsvm_torch.classifier.tables.cells import to_value
from rsvm_torch.cli.files import Edit
from rsvm_torch.cli.files.formats import conversion_note, has_keys, write_sheet
from rsvm_torch.cli.files.formats.reading import WORKBOOKS
from rsvm_torch.cli.files.formats.xlsx.worksheet import Worksheet
from rsvm_torch.cli.files.sheet import column_letters
from rsvm_torch.cli.review.export.corrections import Corrections
from rsvm_torch.cli.review.io.added import GUARD
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import Labels
from rsvm_torch.support.files import atomic_write
from rsvm_torch.support.listing import listed


def write_table(source: Source, corrections: Corrections, out: Path) -> list[str]:
    """Returns notes on what could not be kept."""
    region, table = source.region, source.table
    sheet = region.sheet
    labels = corrections.labels
    # Cells that were formulas to a spreadsheet before the review are written back as they came.
    came_bare = sheet.is_delimited and not any(source.added_cells(GUARD))
    is_restored = came_bare and sheet.keeps_format(out.suffix.lower())
    spellings, class_names = _spellings(source, labels, guards_new_classes=is_restored)
    position = source.label.position
    cells = {
        table.places[k]: {position: _label_cell(source, k, spellings[corrections.final[k]])}
        for k in corrections.changed
    }
    dropped = [table.places[k] for k in np.flatnonzero(labels.is_left_out).tolist()]
    if _header_was_added(source) and not has_keys(out):
        dropped.append(region.header)
    edit = region.without_added(cells, dropped)._replace(
        is_guarded=not is_restored, class_names={position: class_names} if class_names else {}
    )
    if out.suffix.lower() in WORKBOOKS:
        _require_formulas_kept(source, edit)
    with atomic_write(out) as file:
        write_sheet(file, sheet, edit, out)
        if out.exists():
            raise TableError(f"{out} has appeared while the export ran, and is not replaced.")
    return _notes(source, edit, out)


def _require_formulas_kept(source: Source, edit: Edit) -> None:
    sheet = source.region.sheet
    if not sheet.may_have_formulas():
        return
    if not isinstance(sheet, Worksheet):
        problem = "Its format cannot be written. Save it as xlsx, and export that"
    elif sheet.can_drop(edit):
        return
    elif sheet.can_drop(edit._replace(dropped_rows=frozenset())):
        rows = listed([sheet.where(i) for i in sorted(edit.dropped_rows)])
        problem = (
            f"They may refer to rows that would move. Delete {rows} in a spreadsheet, which "
            "adjusts them, and export again"
        )
    else:
        letters = column_letters(min(edit.dropped_columns))
        problem = (
            f"Some refer to the review's columns from {letters} on, or to those beyond. Delete "
            "those formulas, or move those columns to the left of the review's in a spreadsheet"
        )
    raise TableError(
        f"{sheet.name} would lose any formulas and charts. {problem}. For its values alone, "
        "end --out in .csv."
    )


def _spellings(
    source: Source, labels: Labels, guards_new_classes: bool
) -> tuple[list[str], list[str]]:
    """The cell of each class; and the file's names for its numbers, with the new classes."""
    spellings = labels.cells[: labels.n_given_classes]
    names = list(source.label.class_names)
    for cell, name in list(zip(labels.cells, labels.classes, strict=True))[len(spellings) :]:
        if names:
            if name not in names:
                names.append(name)
            cell = Number(names.index(name))
        if all(own.startswith("[") for own in spellings) and not cell.startswith("["):
            cell = Nested(json.dumps([to_value(cell)], ensure_ascii=False))
        spellings.append(escaped(cell) if guards_new_classes else cell)
    return spellings, names


def _label_cell(source: Source, k: int, spelling: str) -> str:
    """The new cell of row ``k``. For a label that is a field, that is its whole object."""
    label = source.label
    if not label.is_field:
        return spelling
    whole = next(own for own in source.table.columns if own.position == label.position)
    path = label.name.removeprefix(f"{whole.name}.")
    content = json.loads(whole.cells[k] or "{}")
    if not _set_field(content, path, to_value(spelling)):
        raise TableError(
            f"{source.table.name}, {source.table.where(k)}: {whole.name!r} holds no annotation to "
            "put a label into. Add one, or empty the row's verified label and leave out --accept."
        )
    return Nested(json.dumps(content, ensure_ascii=False))


def _set_field(content: Any, path: str, value: object) -> bool:
    """In place, in every item of a list. Returns whether there was an object to set it in."""
    if isinstance(content, list):
        return any([_set_field(item, path, value) for item in content])  # noqa: C419
    if not isinstance(content, dict):
        return False
    key = next((own for own in content if f"{path}.".startswith(f"{own}.")), None)
    key = path.partition(".")[0] if key is None else key
    if key == path:
        content[key] = value
        return True
    if content.get(key) is None:
        content[key] = {}
    return _set_field(content[key], path.removeprefix(f"{key}."), value)


def _header_was_added(source: Source) -> bool:
    """As by ``--no-header``."""
    region = source.region
    names = (region.sheet.cell(region.header, j) == default_name(j) for j in region.own)
    return not region.sheet.has_keys and all(names)


def _notes(source: Source, edit: Edit, out: Path) -> list[str]:
    sheet = source.region.sheet
    if loss := conversion_note(sheet, out):
        return [loss]
    if sheet.keeps_format(out.suffix.lower()) and not sheet.can_drop(edit):
        return [
            f"{out} has the workbook's values, but no formats or notes, since cells had to move."
        ]
    return []
