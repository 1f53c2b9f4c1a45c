"""The one way in which ``review``, ``export`` and ``fit`` find every answer on their input.

In this order: the table's own columns, or a folder's results from the newest on; the last save of
each result's report, and the files in ``--verified``; and the answers that were set aside.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.review.answers.aside import read_aside, set_aside
from rsvm_torch.cli.review.answers.earlier import (
    RESULT_SUFFIXES,
    Earlier,
    read_earlier,
    results_near,
)
from rsvm_torch.cli.review.answers.file import Answers
from rsvm_torch.cli.review.answers.saves import (
    Save,
    last_save,
    named_saves,
    round_of,
    usual_folders,
)
from rsvm_torch.cli.review.answers.taking import Taken, own_checks, take_answers
from rsvm_torch.cli.review.checks import Check, Checks
from rsvm_torch.cli.review.io.names import default_results
from rsvm_torch.cli.review.io.source import Source


@dataclass
class Gathered:
    """The ``checks`` of a source, and where they came from.

    Attributes:
        seen: as in ``Taken``, from all the files so far.
        n_taken: by file, the answers that it added or changed.
        lost: the answers that found no row.
        took: as in a ``Round``.
        results: those of a folder that were used, the newest first, with the row of each answer.
    """

    source: Source
    checks: Checks
    notes: list[str]
    seen: Sequence[tuple[Check, str]]
    n_taken: dict[Path, int] = field(default_factory=dict)
    lost: list[Answers] = field(default_factory=list)
    took: dict[str, float] = field(default_factory=dict)
    results: list[tuple[Earlier, Taken]] = field(default_factory=list)

    def take(self, path: Path, file: Answers, is_old: bool = False) -> Taken:
        taken = take_answers(self.source, self.checks, file, path, is_old, self.seen)
        self.checks = taken.checks
        self.seen = taken.seen
        self.notes += [own for own in taken.notes if own not in self.notes]
        self.n_taken[path] = self.n_taken.get(path, 0) + taken.n_new
        waiting = [answer for own in self.lost for answer in own.answers]
        if lost := [own for own in taken.lost if own not in waiting]:
            self.lost.append(set_aside(file, lost))
        return taken


def gather(
    source: Source, verified: Sequence[Path], result: Path | None, encoding: str | None
) -> Gathered:
    """``result`` is one that the command names, or is about to replace."""
    recorded = own_checks(source)
    found = Gathered(source, recorded.checks, recorded.notes, recorded.seen)
    named = [own for own in verified if source.is_pictures and _is_a_table(own)]
    if source.is_pictures:
        is_there = result is not None and _is_a_result(source, result, encoding)
        results = _take_results(found, [result, *named] if result and is_there else named, encoding)
    else:
        results = [source.file]
        found.took |= round_of(source.file).took
        found.notes += _on_unused_results(source)

    all_results = {own.resolve(): own for own in [*results, *filter(None, [result])]}.values()
    folders = usual_folders(own.parent for own in [source.file, *all_results])
    asked_for = [save for own in verified if own not in named for save in named_saves(own, folders)]
    saves = {(own.file.page or index): own for index, own in enumerate(asked_for)}
    for report in map(round_of, results):
        save = last_save(report.page, report.file_name, folders)
        if save and save.file.saved_at > found.took.get(report.page, 0):
            saves.setdefault(report.page, save)
    for save in sorted(saves.values(), key=lambda own: own.file.saved_at):
        _take_save(found, save)

    for save in (save for own in all_results for save in read_aside(own)):
        found.take(*save, is_old=True)
    return found


def _is_a_table(path: Path) -> bool:
    return path.suffix.lower() in RESULT_SUFFIXES


def _is_a_result(folder: Source, path: Path, encoding: str | None) -> bool:
    is_filled = path.is_file() and path.stat().st_size > 0
    return is_filled and read_earlier(folder, path, encoding) is not None


def _take_results(found: Gathered, named: Sequence[Path], encoding: str | None) -> list[Path]:
    """One that went into a newer result, and has not changed since, has nothing to add."""
    source = found.source
    results = []
    for path in {own.resolve(): own for own in named}.values():
        if (earlier := read_earlier(source, path, encoding)) is None:
            raise TableError(f"{path} is no review of a folder: it lacks the column 'path'.")
        results.append(earlier)
    results += results_near(source, encoding, {own.resolve() for own in named})
    used: list[Path] = []
    for earlier in sorted(results, key=lambda own: -own.path.stat().st_mtime_ns):
        digest = hashlib.sha256(earlier.path.read_bytes()).hexdigest()
        if digest not in found.took or earlier.path in named:
            is_old = bool(used) or earlier.path not in named
            found.results.append((earlier, found.take(earlier.path, earlier.file, is_old)))
            found.took = {**round_of(earlier.path).took, **found.took, digest: 0}
        used.append(earlier.path)
    return used


def _take_save(found: Gathered, save: Save) -> None:
    taken = found.take(*save)
    if save.file.page:
        found.took[save.file.page] = save.file.saved_at
    if not taken.n_new:
        found.notes.append(
            f"{save.path} adds nothing: it has no answer that {found.source.table.name} lacks. If "
            "you have saved newer ones, run the command that the page now shows."
        )


def _on_unused_results(source: Source) -> list[str]:
    """A table's answers are in its result, which the user may have meant to name."""
    answered = [own for own in default_results(source.file) if round_of(own).n_earlier]
    if not answered:
        return []
    return [f"{max(answered)} has answers that {source.file} lacks. To use them, name that file."]
