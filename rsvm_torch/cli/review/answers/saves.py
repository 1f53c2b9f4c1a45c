"""Find the last save of a page. It is that page's whole truth, so the earlier ones do not count."""

import glob
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.review.answers.file import DAMAGE, Answers, read_answers
from rsvm_torch.cli.review.io.names import report_path

DOWNLOADS = Path("~/Downloads")
NUMBERING = re.compile(r"(-\d{1,4})?( ?\(\d+\))?\Z")  # the page's own, and then a browser's
QUESTIONNAIRE = re.compile(rb'<script id="questions" type="application/json">(.*?)</script>')


class Save(NamedTuple):
    path: Path
    file: Answers


class Round(NamedTuple):
    """What the report beside a result says of it.

    Attributes:
        took: what went into the result. For a page that is the time of its save, and for a
            folder's other result the key is a digest of its bytes.
    """

    page: str = ""
    file_name: str = ""  # of the page's first save
    took: Mapping[str, float] = {}
    n_earlier: int = 0  # of the answers in the result


def round_of(result: Path) -> Round:
    """An empty one, if the report is gone."""
    with suppress(OSError, *DAMAGE):
        [text] = QUESTIONNAIRE.findall(report_path(result).read_bytes())
        asked = json.loads(text)
        name = Path(asked["file_name"]).name
        return Round(asked["id"], name, dict(asked.get("took", {})), len(asked["earlier"]))
    return Round()


def usual_folders(near: Iterable[Path]) -> list[Path]:
    """Where a saved file may be."""
    return [Path(), *near, DOWNLOADS.expanduser()]


def named_saves(path: Path, folders: list[Path]) -> list[Save]:
    """Those in that file, or its page's last save. A bare name may lie in the ``folders``."""
    places = [folder / path for folder in folders] if len(path.parts) == 1 else [path]
    named = next(filter(Path.is_file, places), None)
    if named is None:
        raise TableError(
            f"{path} does not exist. Look for it among your browser's downloads, or save again and "
            "use the command that the page then shows."
        )
    saves = [Save(named, own) for own in read_answers(named)]
    last = last_save(saves[0].file.page, named.name, [named.parent, *folders])
    return [last] if last and last.file.saved_at > saves[0].file.saved_at else saves


def last_save(page: str, name: str, folders: Iterable[Path]) -> Save | None:
    """Of those whose names differ from ``name`` by a number."""
    if not page:
        return None
    pattern = f"{glob.escape(NUMBERING.sub('', Path(name).stem))}*.json"
    saves = []
    for path in (own for folder in folders for own in sorted(folder.glob(pattern))):
        with suppress(TableError, OSError):
            saves += [Save(path, own) for own in read_answers(path) if own.page == page]
    return max(saves, key=lambda own: own.file.saved_at, default=None)
