"""The steps of ``rsvm export``."""

import os
from pathlib import Path

from rsvm_torch.commands import messages
from rsvm_torch.commands.options import Options
from rsvm_torch.review import export
from rsvm_torch.review.answers import own_checks, read_earlier, take_answers
from rsvm_torch.review.files.added import SUGGESTED
from rsvm_torch.review.files.names import beside_folder, latest_result
from rsvm_torch.review.files.source import Request, Source, read_source
from rsvm_torch.review.labels import read_labels
from rsvm_torch.review.spelling import label_key
from rsvm_torch.support.files import require_writable
from rsvm_torch.support.listing import counted
from rsvm_torch.tables import TableError, folder


def run(options: Options) -> None:
    """Write the corrected data set, and say what changed."""
    out, least = options.out, options.accept
    assert out is not None
    if least is not None and not 0 <= least <= 1:
        raise TableError(f"--accept takes a probability from 0 to 1, such as 0.9; got {least:g}.")
    _require_new(out)
    request = _of_the_result(options.request)
    result = read_source(request)
    if not result.added:
        raise TableError(f"{request.path} has not been reviewed. Name the file that review wrote.")

    if pictures := export.folder_of(result):
        corrections, notes = _export_folder(pictures, request, least, out)
    else:
        checks, notes, *_ = own_checks(result)
        labels = read_labels(result, checks)
        corrections = export.correct(labels, export.suggestions_of(result, least))
        notes += export.write_table(result, corrections, out)
    messages.warn([*corrections.labels.new_class_notes, *notes])
    _report(corrections, out, took_suggestions=least is not None)


def _require_new(out: Path) -> None:
    if os.path.lexists(out):
        raise TableError(f"{out} exists, and an export never replaces anything. Name another.")
    if not out.resolve().parent.is_dir():
        raise TableError(f"Cannot write {out}: the folder {out.parent} does not exist.")
    require_writable(out)


def _of_the_result(request: Request) -> Request:
    """A folder of pictures stands for its last result."""
    if not request.path.is_dir():
        return request
    result = latest_result(beside_folder(request.path, ".csv"))
    if result is None:
        raise TableError(f"{request.path} has no review beside it. Name the file that it wrote.")
    return request._replace(path=result, label=folder.LABEL)


def _export_folder(
    pictures: Path, request: Request, least: float | None, out: Path
) -> tuple[export.Corrections, list[str]]:
    """The folder is taken as it is now, and the answers and suggestions follow their pictures."""
    if not pictures.is_dir():
        raise TableError(f"{request.path} is the review of {pictures}, which is no longer there.")
    source = read_source(Request(pictures))
    earlier = read_earlier(source, request.path, request.encoding)
    if earlier is None:
        raise TableError(f"{request.path} lacks the column {folder.PATH!r}.")
    result = earlier.result
    checks, notes, _, rows = take_answers(source, {}, earlier.file, request.path)
    suggestions = {
        rows[index]: cell
        for index, cell in export.suggestions_of(result, least).items()
        if index in rows and _has_not_moved(result, index, source, rows[index])
    }
    corrections = export.correct(read_labels(source, checks), suggestions)
    is_judged = result.added_cells(SUGGESTED)
    unreadable = {k for index, k in rows.items() if any(is_judged) and not is_judged[index]}
    return corrections, notes + export.write_folder(source, corrections, unreadable, out)


def _has_not_moved(result: Source, index: int, source: Source, k: int) -> bool:
    return label_key(result.label.cells[index]) == label_key(source.label.cells[k])


def _report(corrections: export.Corrections, out: Path, took_suggestions: bool) -> None:
    n_changed = len(corrections.changed)
    suggested = f", {corrections.n_suggested:,} of them by suggestions" if took_suggestions else ""
    print(f"Changed {counted(n_changed, 'label')}{suggested}{':' if n_changed else '.'}")
    for old, new, n in corrections.counts():
        print(f"    {n:,} from {old} to {new}")
    if n_left_out := int(corrections.labels.is_left_out.sum()):
        print(f"Left out {counted(n_left_out, 'row')}.")
    print(f"Wrote {out}.")
