"""Where a result is written, so that nothing that somebody typed is lost."""

import io
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from rsvm_torch.classifier.tables import Table, TableError, tidy
from rsvm_torch.cli.files import Edit, Sheet
from rsvm_torch.cli.files.formats import conversion_note, default_suffix, read_sheets, write_sheet
from rsvm_torch.cli.files.header import find_header
from rsvm_torch.cli.review.checks import Checks
from rsvm_torch.cli.review.io.added import (
    ADDED,
    HOLDING_CLASSES,
    LEFT_OUT,
    PREDICTIONS,
    RECORDS,
    STATUS,
    VERIFIED,
    reviewed_region,
)
from rsvm_torch.cli.review.io.names import default_path, default_prediction_path, report_path
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.records import ByPlace, records
from rsvm_torch.support.files import atomic_write, require_writable, version_of

REPORT_TITLE = b"<title>Label review"  # by which an earlier report is known


class Output:
    """The file ``path``, for the ``source`` with the columns of these ``names``.

    Making one raises if it cannot be written.
    """

    def __init__(self, source: Source, names: Sequence[str], path: Path) -> None:
        self.source = source
        self.region = source.region
        self.path = path
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise TableError(f"Cannot write {path}: it must be a file in a folder that exists.")
        self._version = version_of(path)
        loss = conversion_note(self.region.sheet, path)
        self._replaces_another = bool(self._version and self._version.size)
        if source.version and self._version and path.samefile(source.version.path):
            self._replaces_another = False
            self._version = source.version._replace(path=self._version.path)
            if loss:
                raise TableError(f"{path} cannot be replaced. {loss} Name another with --out.")
        require_writable(path)
        self.notes = [*self.region.placement_notes(names), *filter(None, [loss])]

    def edit(
        self, table: Table, cells: Mapping[str, Sequence[str]], decimal: str | None = None
    ) -> Edit:
        """What writes the ``cells`` of the rows in ``table``. Those of other rows are emptied."""
        blank = dict.fromkeys(self.region.places, "")
        filled = {
            name: blank | dict(zip(table.places, own, strict=True)) for name, own in cells.items()
        }
        columns = self._with_records(filled)
        label = self.source.label
        holding = [name for name in columns if name in HOLDING_CLASSES and not label.is_field]
        edit = self.region.edit(columns, like=dict.fromkeys(holding, label.position))
        return edit._replace(decimal=decimal)

    def rehearse(self, edit: Edit) -> None:
        """Write into memory, so that whatever the format or the disk cannot hold is refused now."""
        content = io.BytesIO()
        write_sheet(content, self.region.sheet, edit, self.path)
        free = shutil.disk_usage(self.path.resolve().parent).free
        if content.tell() > free:
            raise TableError(
                f"Cannot write {self.path}: it takes {content.tell():,} bytes, and its disk has "
                f"{free:,} left. Make room, or name another file with --out."
            )

    def write(self, edit: Edit) -> None:
        with atomic_write(self.path) as file:
            write_sheet(file, self.region.sheet, edit, self.path)
            if version_of(self.path) != self._version:
                raise TableError(
                    f"{self.path} was saved while the command ran, and is left as it is. Run the "
                    "command again."
                )

    def _with_records(self, columns: ByPlace) -> ByPlace:
        return columns

    def _require_nothing_lost(self, encoding: str | None, checks: Checks) -> None:
        """Each decision in a file that is replaced must be in the source, or in ``checks``."""
        if not self._replaces_another:
            return
        try:
            old = _verified_rows(read_sheets(self.path, encoding))
        except TableError as error:
            raise TableError(
                f"{self.path} is not replaced, since it cannot be read and may hold verified "
                f"labels. Name another file with --out. {error}"
            ) from None
        sheet = self.region.sheet
        keeps_all_sheets = sheet.keeps_format(self.path.suffix.lower())
        kept = _verified_rows(sheet.book if keeps_all_sheets else [sheet])
        for i, check in checks.items():
            decision = LEFT_OUT if check.status == LEFT_OUT else check.verified_label
            kept[_verified_row(decision, [sheet.cell(i, j) for j in self.region.own])] += 1
        lost = old - kept
        if lost:
            raise TableError(
                f"{self.path} holds {lost.total()} verified labels that would be lost. Review that "
                "file itself, or name another with --out."
            )


class PredictionOutput(Output):
    """That of ``rsvm predict``."""

    def __init__(self, source: Source, path: Path | None, encoding: str | None) -> None:
        suffix = default_suffix(source.region.sheet, source.file)
        path = path or default_prediction_path(source.file, suffix)
        super().__init__(source, PREDICTIONS, path)
        self._require_nothing_lost(encoding, {})


class ReviewOutput(Output):
    """That of ``rsvm review``, with the ``report`` beside it.

    If it replaces a folder's result whose checks have been taken over, that ``is_carried_over``.
    """

    def __init__(
        self,
        source: Source,
        checks: Checks,
        path: Path | None,
        encoding: str | None,
        is_carried_over: bool,
    ) -> None:
        path = path or default_path(source.file, default_suffix(source.region.sheet, source.file))
        super().__init__(source, ADDED, path)
        if not is_carried_over:
            self._require_nothing_lost(encoding, checks)
        self._records = records(source, checks, path)
        self.report = report_path(path)
        self._require_own_report()
        require_writable(self.report)

    def write_with_report(self, edit: Edit, page: str) -> None:
        """Neither replaces a file until both are complete."""
        with atomic_write(self.report) as report:
            report.write(page.encode("utf-8", "replace"))
            report.flush()
            self.write(edit)

    def _with_records(self, columns: ByPlace) -> ByPlace:
        both = {**columns, **self._records}
        return {name: both[name] for name in (*ADDED, *RECORDS) if name in both}

    def _require_own_report(self) -> None:
        if self.report.is_dir() or (
            self.report.is_file() and REPORT_TITLE not in self.report.read_bytes()
        ):
            raise TableError(
                f"The report would replace {self.report}, which is not an earlier report. Move "
                "it, or name another file with --out."
            )


def _verified_rows(sheets: Iterable[Sheet]) -> Counter[tuple[str, ...]]:
    """Each verified label or mark of a left-out row, with the user's cells of its row."""
    found: Counter[tuple[str, ...]] = Counter()
    for sheet in sheets:
        header = find_header(sheet, VERIFIED)
        if header is None:
            if any(VERIFIED in cell.casefold() for row in sheet.rows for cell in row):
                raise TableError(f"{sheet.name} names {VERIFIED}, but not in a header.")
        else:
            region = reviewed_region(header)
            status = region.added.get(STATUS, header.column)
            columns = (region.column(j).cells for j in [header.column, status, *region.own])
            for label, own_status, *cells in zip(*columns, strict=True):
                decision = LEFT_OUT if tidy(own_status) == LEFT_OUT else label
                if decision.strip():
                    found[_verified_row(decision, cells)] += 1
    return found


def _verified_row(label: str, cells: Iterable[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(tidy, [label, *cells])))
