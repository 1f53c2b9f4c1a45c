"""The names of the files that belong to a review of ``NAME.csv``, or of the folder ``NAME``."""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

REVIEWED = re.compile(r"\.reviewed(-\d+)?\Z")
PREDICTION = re.compile(r"\.predicted(-\d+)?\Z")
PAGE_DIGITS = 6
MOST_NAME_CHARACTERS = 40


def base_name(path: Path) -> str:
    """``NAME``, for the table or for any round of its review."""
    return REVIEWED.sub("", path.stem)


def beside_folder(folder: Path, suffix: str) -> Path:
    """The file that the results for a folder are named after."""
    named = folder.resolve() if folder.name in ("", "..") else folder
    return named.parent / (named.name.removesuffix(suffix) + suffix)


def default_path(source: Path, suffix: str) -> Path:
    """``NAME.reviewed.csv``, or ``NAME.reviewed-2.csv`` and so on: the first that is not taken."""
    paths = _numbered(source, "reviewed", suffix)
    return next(path for path in paths if not (path.exists() or report_path(path).exists()))


def default_prediction_path(source: Path, suffix: str) -> Path:
    """The same, for ``NAME.predicted.csv``."""
    return next(path for path in _numbered(source, "predicted", suffix) if not path.exists())


def default_results(source: Path) -> list[Path]:
    """The reviews of ``source`` that have a default name."""
    named = (own for own in source.parent.iterdir() if REVIEWED.search(own.stem))
    return [own for own in named if (base_name(own), own.suffix) == (source.stem, source.suffix)]


def default_model_path(result: Path) -> Path:
    """``NAME.model``, or ``NAME-2.model`` and so on."""
    numbers = ("" if n == 1 else f"-{n}" for n in count(1))
    paths = (result.with_name(f"{base_name(result)}{number}.model") for number in numbers)
    return next(path for path in paths if not path.exists())


def aside_path(result: Path) -> Path:
    return result.with_suffix(".aside.json")


def report_path(out: Path) -> Path:
    return out.with_suffix(".html")


def answers_name(out: Path, page: str) -> str:
    """That of a ``page``'s first save. It has no character that a browser would replace."""
    plain = re.sub(r"[^\w-]+", "_", base_name(out))[:MOST_NAME_CHARACTERS].strip("_-")
    return f"{plain or 'labels'}.answers-{page[:PAGE_DIGITS]}.json"


def default_export_path(result: Path, suffix: str) -> Path:
    """``NAME.corrected.csv``, and so on. That of a folder has no ``suffix``."""
    return next(path for path in _numbered(result, "corrected", suffix) if not path.exists())


def usual_picture_folders(table: Path) -> list[Path]:
    """Where the paths in a table start from: its own folder, or the one that it is named after."""
    return [table.parent, table.parent / base_name(table)]


def _numbered(source: Path, kind: str, suffix: str) -> Iterator[Path]:
    for n in count(1):
        number = "" if n == 1 else f"-{n}"
        yield source.with_name(f"{base_name(source)}.{kind}{number}{suffix}")
