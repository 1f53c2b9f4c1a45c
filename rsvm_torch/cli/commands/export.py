"""The steps of ``rsvm export``."""

import os
from pathlib import Path

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.commands import messages
from rsvm_torch.cli.commands.labelled import gather_checks
from rsvm_torch.cli.commands.options import Options
from rsvm_torch.cli.review import export
from rsvm_torch.cli.review.answers import folder_of
from rsvm_torch.cli.review.io.source import Request, Source, read_source
from rsvm_torch.cli.review.labels import read_labels
from rsvm_torch.cli.review.spelling import label_key
from rsvm_torch.support.files import require_writable
from rsvm_torch.support.listing import counted


def run(options: Options) -> None:
    """Write the corrected data set, and say what changed."""
    out, least = options.out, options.accept
    assert out is not None
    if least is not None and not 0 <= least <= 1:
        raise TableError(f"--accept takes a probability from 0 to 1, such as 0.9; got {least:g}.")
    _require_new(out)
    result = None if options.path.is_dir() else read_source(options.request)
    if result and not (result.added or options.verified):
        raise TableError(f"{options.path} has not been reviewed. Name the file that review wrote.")

    if result is None:
        corrections, notes = _export_folder(options.path, None, options, out)
    elif pictures := folder_of(result):
        corrections, notes = _export_folder(pictures, options.path, options, out)
    else:
        taken = gather_checks(result, options)
        labels = read_labels(result, taken.checks)
        corrections = export.correct(labels, export.suggestions_of(result, least))
        notes = taken.notes + export.write_table(result, corrections, out)
    messages.warn([*corrections.labels.new_class_notes, *notes])
    _report(corrections, out, took_suggestions=least is not None)


def _require_new(out: Path) -> None:
    if os.path.lexists(out):
        raise TableError(f"{out} exists, and an export never replaces anything. Name another.")
    if not out.resolve().parent.is_dir():
        raise TableError(f"Cannot write {out}: the folder {out.parent} does not exist.")
    require_writable(out)


def _export_folder(
    pictures: Path, named: Path | None, options: Options, out: Path
) -> tuple[export.Corrections, list[str]]:
    """The folder is taken as it is now, and the answers and suggestions follow their pictures.

    The suggestions are those of the ``named`` result, or else of the newest.
    """
    if not pictures.is_dir():
        raise TableError(
            f"{named} is the review of {pictures}, which is no longer there. Name the folder as "
            "it is now called."
        )
    source = read_source(Request(pictures))
    taken = gather_checks(source, options, named)
    if not taken.results:
        raise TableError(f"{pictures} has no review beside it. Name the file that it wrote.")
    earlier, found = min(taken.results, key=lambda own: own[0].path != named)
    suggestions = {
        found.rows[index]: cell
        for index, cell in export.suggestions_of(earlier.result, options.accept).items()
        if index in found.rows and _has_not_moved(earlier.result, index, source, found.rows[index])
    }
    corrections = export.correct(read_labels(source, taken.checks), suggestions)
    return corrections, taken.notes + export.write_folder(source, corrections, out)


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
