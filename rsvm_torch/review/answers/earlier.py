"""A folder has nowhere to keep its checks, so they come from its last result, as answers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from rsvm_torch.review.answers.file import Answer, Answers
from rsvm_torch.review.answers.keys import OF_A_FOLDER, Key
from rsvm_torch.review.checks import Check, recorded_checks
from rsvm_torch.review.files.added import PICTURE_KEY, PICTURE_PREFIX
from rsvm_torch.review.files.source import Request, Source, read_source
from rsvm_torch.tables import TableError
from rsvm_torch.tables.folder import LABEL, PATH


class Earlier(NamedTuple):
    """A result, and an answer for each of its rows. Most decide nothing."""

    result: Source
    file: Answers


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
        contents = _contents_by_path(folder, paths)
    n_alike = Counter(contents)
    answers = [
        Answer(
            Key(content, n_alike[content]), place + 1, checks.get(place, Check(label)), path=name
        )
        for content, place, label, name in zip(
            contents, table.places, result.label.cells, paths, strict=True
        )
    ]
    return Earlier(result, Answers("the folder as it was", LABEL, OF_A_FOLDER, answers))


def _contents_by_path(folder: Source, old_paths: Sequence[str]) -> list[str]:
    """Releases 0.3 and 0.4 kept no keys. Their picture is at its path, or its name moved once."""
    table = folder.table
    contents = OF_A_FOLDER.contents(folder, range(len(table)))
    by_path = dict(zip(table.find(PATH)[0].cells, contents, strict=True))
    gone = defaultdict(list)
    for path in set(old_paths) - by_path.keys():
        gone[PurePosixPath(path).name].append(path)
    arrived = defaultdict(list)
    for path in by_path.keys() - set(old_paths):
        arrived[PurePosixPath(path).name].append(path)
    for name, paths in gone.items():
        if len(paths) == len(arrived[name]) == 1:
            by_path[paths[0]] = by_path[arrived[name][0]]
    return [by_path.get(path, "") for path in old_paths]
