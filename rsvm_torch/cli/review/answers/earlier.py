"""A folder has nowhere to keep its checks, so they come from its results, as answers.

Those are the result in ``--out``, and the results near the folder that are its own, that of a
folder above or below it, or that of a folder which is gone and had its pictures.
"""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.files.folder import HEADER, LABEL, PATH
from rsvm_torch.cli.review.answers.file import Answer, Answers
from rsvm_torch.cli.review.answers.keys import OF_A_FOLDER, Key
from rsvm_torch.cli.review.checks import Check, recorded_checks
from rsvm_torch.cli.review.io.added import PICTURE_FOLDER, PICTURE_KEY, PICTURE_PREFIX
from rsvm_torch.cli.review.io.names import REVIEWED, base_name, report_path
from rsvm_torch.cli.review.io.source import Request, Source, read_source
from rsvm_torch.cli.review.spelling import label_key
from rsvm_torch.migrations import answers as migrations

RESULT_SUFFIXES = (".csv", ".tsv", ".xlsx", ".jsonl", ".parquet")
HEADER_BYTES = 2000
LEVELS_ABOVE = 2  # a folder may be a split, or lie in an archive's folder of its own name


class Earlier(NamedTuple):
    """A result, and an answer for each of its rows. Most decide nothing."""

    path: Path
    result: Source
    file: Answers


def folder_of(result: Source) -> Path | None:
    """The folder of pictures whose review this is, if it is one."""
    beside = result.file.parent / base_name(result.file)
    if PICTURE_KEY in result.added:
        recorded = next(filter(None, result.added_cells(PICTURE_FOLDER)), None)
        return result.file.parent / recorded if recorded else beside
    is_a_listing = tuple(result.table.names) in (HEADER, HEADER[:2])
    return beside if is_a_listing and beside.is_dir() else None


def read_earlier(folder: Source, path: Path, encoding: str | None) -> Earlier | None:
    """``None`` if it is no result of a folder."""
    try:
        result = read_source(Request(path, LABEL, encoding))
        checks = recorded_checks(result)
    except TableError as error:
        raise TableError(
            f"{path} may hold verified labels of this folder, but cannot be read. Move it, or "
            f"name another file with --out. {error}"
        ) from None
    table = result.table
    if not table.find(PATH):
        return None
    paths = table.find(PATH)[0].cells
    if PICTURE_KEY in result.added:
        contents = [own.removeprefix(PICTURE_PREFIX) for own in result.added_cells(PICTURE_KEY)]
    else:
        present = zip(folder.table.find(PATH)[0].cells, OF_A_FOLDER.contents(folder), strict=True)
        contents = migrations.picture_keys(paths, dict(present))
    n_alike = Counter(contents)
    [ids] = OF_A_FOLDER.identities(result)
    answers = []
    for k, place in enumerate(table.places):
        key = Key(contents[k], n_alike[contents[k]], [ids[k]])
        check = checks.get(place, Check(result.label.cells[k]))
        answers.append(Answer(key, 0, check, path=paths[k]))
    return Earlier(path, result, Answers("the folder as it was", LABEL, OF_A_FOLDER, answers))


def results_near(folder: Source, encoding: str | None, known: set[Path]) -> Iterator[Earlier]:
    """Those that belong to the ``folder``, apart from the ``known`` ones."""
    own = Path(folder.table.name)
    for path in _candidates(own):
        if path.resolve() in known:
            continue
        is_its_own = path.resolve().with_name(base_name(path)) == own.resolve()
        try:
            earlier = read_earlier(folder, path, encoding)
        except TableError:
            if is_its_own and REVIEWED.search(path.stem):
                raise
            continue
        other = earlier and folder_of(earlier.result)
        if not earlier or not other:
            continue
        here = own.resolve()
        there = other.resolve()
        if there.is_relative_to(here):
            yield earlier
        elif here.is_relative_to(there):
            yield _within(earlier, here.relative_to(there))
        elif not there.exists() and _had_its_pictures(earlier, folder):
            yield earlier


def _candidates(folder: Path) -> Iterator[Path]:
    """The files near it that have a result's name or report, or a result's header."""
    above = [
        Path(os.path.normpath(folder.joinpath(*[os.pardir] * n))) for n in range(LEVELS_ABOVE + 1)
    ]
    for place in {own.resolve(): own for own in [*above, Path()]}.values():
        with suppress(OSError):
            files = [own for own in place.iterdir() if own.suffix.lower() in RESULT_SUFFIXES]
            yield from filter(_may_be_a_result, sorted(filter(Path.is_file, files)))


def _may_be_a_result(path: Path) -> bool:
    """A table's delimited result is not read, since it may be large."""
    if path.suffix.lower() not in (".csv", ".tsv"):
        return bool(REVIEWED.search(path.stem)) or report_path(path).exists()
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES).replace(b"\0", b"")
    has_its_folder = REVIEWED.search(path.stem) and path.with_name(base_name(path)).is_dir()
    return PICTURE_KEY.encode() in header or bool(has_its_folder)


def _within(earlier: Earlier, subfolder: Path) -> Earlier:
    """Without the pictures that have stayed outside this ``subfolder`` of the reviewed one."""
    pictures = earlier.result.table.find(PATH)[0].pictures
    answers = [
        own
        for own in earlier.file.answers
        if Path(own.path).is_relative_to(subfolder) or not (pictures and pictures.digest(own.path))
    ]
    return earlier._replace(file=earlier.file._replace(answers=answers))


def _had_its_pictures(earlier: Earlier, folder: Source) -> bool:
    """As before a renaming. Under other classes, the answers may be to another question."""
    labels = dict(zip(OF_A_FOLDER.contents(folder), folder.label.cells, strict=True))
    answers = earlier.file.answers
    shared = [own for own in answers if own.key.content in labels]
    if 2 * len(shared) < min(len(answers), len(labels)):
        return False
    n_kept = sum(label_key(own.check.label) == label_key(labels[own.key.content]) for own in shared)
    if 2 * n_kept < len(shared) and any(own.check.is_decided for own in shared):
        raise TableError(
            f"{earlier.path} holds answers on the pictures of {folder.table.name}, but under other "
            "classes. To use them, pass that file to --verified. Otherwise move it away."
        )
    return True
