"""The columns that the commands add, and how to tell them from a user's own of the same name."""

import math
import re
from pathlib import Path

from rsvm_torch.classifier.tables import (
    Number,
    TableError,
    escaped,
    is_missing,
    is_plain_text,
    tidy,
    unescaped,
)
from rsvm_torch.cli.files import Region, Sheet
from rsvm_torch.cli.files.header import Header, require_unique
from rsvm_torch.cli.review.io.names import PREDICTION
from rsvm_torch.cli.review.spelling import label_key

SUGGESTED = "suggested_label"
PROBABILITY = "suggested_probability"
SUSPECT_SCORE = "suspect_score"
CHECK_NEXT = "check_next"
VERIFIED = "verified_label"
ALTERNATIVE = "alternative_label"
ADDED = (SUGGESTED, PROBABILITY, SUSPECT_SCORE, CHECK_NEXT, VERIFIED, ALTERNATIVE)
# These are added once they have something to record.
CHECKED_LABEL = "label_when_checked"
STATUS = "check_status"
PICTURE_KEY = "picture_key"
PICTURE_FOLDER = "picture_folder"
GUARD = "formula_guard"
RECORDS = (CHECKED_LABEL, STATUS, PICTURE_KEY, PICTURE_FOLDER, GUARD)
KEEP = "keep"  # the guards in an export, since those cells were text, and never formulas
LEFT_OUT, SKIPPED = "left out", "skipped"
STATUSES = {LEFT_OUT: LEFT_OUT, "leave out": LEFT_OUT, SKIPPED: SKIPPED}  # by their spellings
PICTURE_PREFIX = "p"  # or a spreadsheet might take a key for a number
HOLDING_CLASSES = (SUGGESTED, VERIFIED, ALTERNATIVE, CHECKED_LABEL)
PREDICTED, PREDICTED_PROBABILITY = PREDICTIONS = "predicted_label", "predicted_probability"
OUR_PROBABILITY = re.compile(r"[01][.,]\d{6}")
LEAST_COLUMNS = 3  # that mark an earlier review; a user may have one or two such names
MOST_ROWS = 0.9  # of a review's alternatives are still classes after the labels were edited


def reviewed_region(header: Header) -> Region:
    """The table below ``header``, apart from what an earlier review added to it."""
    added = _earlier_columns(header.sheet, header.row, header.column)
    if added.keys() - {VERIFIED}:
        return Region(_unguarded(header, SUGGESTED), added)
    return Region(_unguarded(header, PREDICTED) if is_predicted(header) else header, added)


def predicted_region(header: Header, file: Path) -> Region:
    """The table below ``header``, apart from an earlier prediction."""
    keys = [tidy(cell) for cell in header.sheet.rows[header.row]]
    is_reviewed = len(set(ADDED) & set(keys)) >= LEAST_COLUMNS
    witness = SUGGESTED if is_reviewed else PREDICTED
    added = _earlier_prediction(header, file)
    return Region(
        _unguarded(header, witness) if is_reviewed or is_predicted(header) else header, added
    )


def is_predicted(header: Header) -> bool:
    """Whether it has columns that are named like those of ``rsvm predict``."""
    return set(PREDICTIONS) <= set(map(tidy, header.sheet.rows[header.row]))


def without_number(name: str) -> str:
    """The name that a column of ours would have, if the user had none of that name."""
    return re.sub(r"_\d+\Z", "", tidy(name))


def probability_cell(value: float) -> str:
    return "" if math.isnan(value) else Number(f"{value:.6f}")


def _earlier_prediction(header: Header, file: Path) -> dict[str, int]:
    """Others write columns of these names too, so it takes our file's name, or our numerals."""
    sheet = header.sheet
    names = sheet.rows[header.row]
    found = {without_number(own): j for j, own in enumerate(names) if own.startswith(PREDICTIONS)}
    if not set(PREDICTIONS) <= found.keys():
        return {}
    j = found[PREDICTED_PROBABILITY]
    cells = filter(None, (sheet.cell(i, j) for i in range(header.row + 1, len(sheet.rows))))
    is_ours = PREDICTION.search(file.stem) or all(map(OUR_PROBABILITY.fullmatch, cells))
    return {name: found[name] for name in PREDICTIONS} if is_ours else {}


def _unguarded(header: Header, witness: str) -> Header:
    """Undo the guard against formulas that a reviewed CSV file has.

    A workbook was saved from such a file only if all its text is guarded. Otherwise the apostrophes
    are the user's own.
    """
    sheet = header.sheet
    if not (sheet.is_delimited or sheet.may_come_from_csv(witness)):
        return header
    cells: dict[int, dict[int, str]] = {}
    for i, row in enumerate(sheet.rows):
        for j, cell in enumerate(row):
            if unescaped(cell) != cell:
                cells.setdefault(i, {})[j] = unescaped(cell)
            elif not sheet.is_delimited and is_plain_text(cell) and escaped(cell) != cell:
                return header
    if not cells:
        return header
    note = (
        f"{sum(map(len, cells.values()))} cells, such as one in {sheet.where(min(cells))}, lose "
        "the leading apostrophe that guards against formulas in a reviewed CSV file."
    )
    notes = header.notes if sheet.is_delimited else (note, *header.notes)
    return header._replace(sheet=sheet.with_cells(cells), notes=notes)


def _earlier_columns(sheet: Sheet, header: int, label: int) -> dict[str, int]:
    """The positions of the columns of an earlier review. ``verified_label`` may stand alone."""
    keys = [tidy(cell) for cell in sheet.rows[header]]
    found = {}
    for name in ADDED:
        if name != ALTERNATIVE and name in keys:
            require_unique(sheet, header, name, keys.count(name))
            found[name] = keys.index(name)
    overwritten = [j for name, j in found.items() if name != VERIFIED]
    records = _record_columns(sheet, header, min(found.values())) if found else {}
    if not overwritten:
        return found | records
    if len(found) < LEAST_COLUMNS:
        raise TableError(
            f"{sheet.name} has its own column {sheet.rows[header][overwritten[0]]!r}, which a "
            "review would overwrite. Rename it, or delete it if an earlier review left it."
        )
    for j in range(min(found.values()), len(keys)):
        is_named_so = re.fullmatch(rf"{ALTERNATIVE}(_\d+)?", keys[j])
        if is_named_so and _holds_alternatives(sheet, header, j, label, overwritten[0]):
            found[ALTERNATIVE] = j
    return found | records


def _record_columns(sheet: Sheet, header: int, first: int) -> dict[str, int]:
    """Known by what they hold, since they may have been moved, and users have such names too.

    One that is empty, or that names a folder, must also follow the review's ``first`` column.
    """
    found = {}
    for j, heading in enumerate(sheet.rows[header]):
        name = without_number(heading)
        if name in RECORDS:
            below = (tidy(sheet.cell(i, j)) for i in range(header + 1, len(sheet.rows)))
            cells = [cell for cell in below if not is_missing(cell)]
            is_in_place = j > first or (bool(cells) and name != PICTURE_FOLDER)
            n_usual = sum(_could_record(name, cell, cells[0]) for cell in cells)
            if is_in_place and 2 * n_usual >= len(cells):
                found[name] = j
    return found


def _could_record(name: str, cell: str, topmost: str) -> bool:
    if name == STATUS:
        return cell in STATUSES
    if name == GUARD:
        return cell == KEEP
    if name == PICTURE_KEY:
        return bool(re.fullmatch(rf"{PICTURE_PREFIX}[0-9a-f]{{16,}}", cell))
    return name == CHECKED_LABEL or cell == topmost


def _holds_alternatives(sheet: Sheet, header: int, j: int, label: int, witness: int) -> bool:
    """Whether column ``j`` has a class in most rows that were labelled and reviewed.

    A reviewed file may lack ours, so one of that name may be the user's own.
    """
    below = range(header + 1, len(sheet.rows))
    reviewed = [i for i in below if sheet.cell(i, witness) and sheet.cell(i, label)]
    classes = {label_key(sheet.cell(i, own)) for i in below for own in (label, witness)} - {""}
    n_classes = sum(label_key(sheet.cell(i, j)) in classes for i in reviewed)
    return n_classes >= MOST_ROWS * len(reviewed)
