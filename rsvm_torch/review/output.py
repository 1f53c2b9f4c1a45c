"""Where a review is written, so that nothing that somebody typed is lost."""

import io
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from rsvm_torch.review.added import VERIFIED
from rsvm_torch.review.names import default_path, report_path
from rsvm_torch.review.reading import find_header
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import tidy
from rsvm_torch.support.files import atomic_write
from rsvm_torch.tables import (
    Edit,
    Sheet,
    TableError,
    conversion_note,
    default_suffix,
    read_sheets,
    write_sheet,
)

REPORT_TITLE = b"<title>Label review"  # by which an earlier report is known


class Output:
    """The file ``path`` for the reviewed ``table``, and the ``report`` beside it.

    Making one raises if they cannot be written, or if that would lose something.
    """

    def __init__(self, table: Table, source: Path, path: Path | None, encoding: str | None) -> None:
        self.table = table
        self.path = path or default_path(source, default_suffix(table.sheet, source))
        if self.path.is_dir() or not self.path.resolve().parent.is_dir():
            raise TableError(
                f"Cannot write {self.path}: it must be a file in a folder that exists."
            )
        self.report = report_path(self.path)
        self._state = _state(self.path)
        loss = conversion_note(table.sheet, self.path)
        self.notes = [loss] if loss else []
        if self.path.is_file() and self.path.samefile(source):
            if loss:
                raise TableError(f"{self.path} cannot be replaced. {loss} Name another with --out.")
        elif self._state is not None and self.path.stat().st_size:
            self._require_verified_labels_kept(encoding)
        self._require_own_report()

    def rehearse(self, edit: Edit) -> None:
        """Write into memory, so that whatever the format cannot hold is refused now."""
        write_sheet(io.BytesIO(), self.table.sheet, edit, self.path)

    def write(self, edit: Edit, page: str) -> None:
        """Write the table and the report, each whole or not at all."""
        with atomic_write(self.path) as file:
            write_sheet(file, self.table.sheet, edit, self.path)
            if _state(self.path) != self._state:
                raise TableError(
                    f"{self.path} was saved while the review ran, and is left as it is. Run the "
                    "review again."
                )
        with atomic_write(self.report) as file:
            file.write(page.encode("utf-8", "replace"))

    def _require_verified_labels_kept(self, encoding: str | None) -> None:
        try:
            old = _verified_rows(read_sheets(self.path, encoding))
        except TableError as error:
            raise TableError(
                f"{self.path} is not replaced, since it cannot be read and may hold verified "
                f"labels. Name another file with --out. {error}"
            ) from None
        sheet = self.table.sheet
        keeps_all_sheets = sheet.keeps_format(self.path.suffix.lower())
        kept = _verified_rows(sheet.book if keeps_all_sheets else [sheet])
        for i, label in self.table.newly_verified.items():
            kept[_verified_row(label, [sheet.cell(i, j) for j in self.table.own])] += 1
        lost = old - kept
        if lost:
            raise TableError(
                f"{self.path} holds {lost.total()} verified labels that would be lost. Review that "
                "file itself, or name another with --out."
            )

    def _require_own_report(self) -> None:
        if self.report.is_dir() or (
            self.report.is_file() and REPORT_TITLE not in self.report.read_bytes()
        ):
            raise TableError(
                f"The report would replace {self.report}, which is not an earlier report. Move "
                "it, or name another file with --out."
            )


def _state(path: Path) -> tuple[int, int] | None:
    """What changes when a file is saved."""
    if not path.is_file():
        return None
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _verified_rows(sheets: Iterable[Sheet]) -> Counter[tuple[str, ...]]:
    """Each label that has been typed as verified, with the user's cells of its row."""
    found: Counter[tuple[str, ...]] = Counter()
    for sheet in sheets:
        header = find_header(sheet, VERIFIED)
        if header is None:
            if any(VERIFIED in cell.casefold() for row in sheet.rows for cell in row):
                raise TableError(f"{sheet.name} names {VERIFIED}, but not in a header.")
        else:
            table = Table(*header)
            rows = zip(*map(table.column, [header.column, *table.own]), strict=True)
            found.update(_verified_row(label, cells) for label, *cells in rows if label.strip())
    return found


def _verified_row(label: str, cells: Iterable[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(tidy, [label, *cells])))
