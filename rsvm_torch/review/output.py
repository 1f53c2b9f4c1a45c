"""Where a review is written, so that nothing that somebody typed is lost."""

import re
from itertools import count
from pathlib import Path

from rsvm_torch.review.table import VERIFIED, Table, read_table
from rsvm_torch.tables.sheet import TableError


def default_path(source: Path) -> Path:
    """``NAME.reviewed.csv``, or ``NAME.reviewed-2.csv`` and so on: the first that is not taken."""
    stem = re.sub(r"\.reviewed(-\d+)?\Z", "", source.stem)
    names = (f"{stem}.reviewed{f'-{i}' * (i > 1)}{source.suffix or '.csv'}" for i in count(1))
    paths = map(source.with_name, names)
    return next(path for path in paths if not (path.exists() or report_path(path).exists()))


def report_path(out: Path) -> Path:
    return out.with_suffix(".html")


def require_replaceable(out: Path, table: Table, encoding: str | None) -> None:
    """Raise if ``out`` cannot be written, or holds verified labels that ``table`` lacks."""
    if not out.resolve().parent.is_dir() or out.is_dir():
        raise TableError(f"Cannot write {out}: it must be a file in a folder that exists.")
    try:
        old = read_table(out, VERIFIED, encoding)
    except TableError:  # there is no such file, or it is no review
        return
    if lost := old.verified_rows() - table.verified_rows():
        raise TableError(
            f"{out} holds {lost.total()} verified labels that would be lost. Review that file "
            "itself, or name another with --out."
        )
