"""Find a file of answers, and the later saves of the same page, whose names differ from it."""

import glob
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rsvm_torch.review.answers.file import Answers, read_answers
from rsvm_torch.tables import TableError

NUMBERING = re.compile(r"(-\d{1,4})?( ?\(\d+\))?\Z")  # the page's own, and then a browser's


def saves_of(path: Path, near: Iterable[Path]) -> list[tuple[Path, Answers]]:
    """The oldest first. A bare name may also lie in a folder ``near``, or among the downloads."""
    folders = [path.parent]
    if len(path.parts) == 1:
        folders += [*near, Path("~/Downloads").expanduser()]
    stem = glob.escape(NUMBERING.sub("", path.stem))
    named = next(filter(Path.is_file, (folder / path.name for folder in folders)), None)
    if named is None:
        raise TableError(
            f"{path} does not exist. Look for it among your browser's downloads, and use the "
            "command that the page shows once it has saved."
        )
    first = read_answers(named)
    later: dict[float, tuple[Path, Answers]] = {}
    for other in (own for folder in folders for own in sorted(folder.glob(f"{stem}*.json"))):
        with suppress(TableError, OSError):
            file = read_answers(other)
            if first.page and file.page == first.page and file.saved_at > first.saved_at:
                later.setdefault(file.saved_at, (other, file))
    return [(named, first), *(later[time] for time in sorted(later))]
