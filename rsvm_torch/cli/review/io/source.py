"""Open a command's input: a file, a folder of Parquet files, or a folder of pictures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.classifier.columns.bookkeeping import PRODIGY, is_export
from rsvm_torch.classifier.tables import Column, Table, TableError, default_name
from rsvm_torch.classifier.tables.contents import with_contents
from rsvm_torch.cli.files import Region, Sheet, folder
from rsvm_torch.cli.files.formats import read_shards, read_sheets, shard_names, unpacked_path
from rsvm_torch.cli.files.header import (
    Header,
    find_any_table,
    find_table,
    numbered_header,
    require_unique,
)
from rsvm_torch.cli.files.walking import walk
from rsvm_torch.cli.review.io.added import (
    PICTURE_FOLDER,
    PREDICTED,
    SUGGESTED,
    predicted_region,
    reviewed_region,
)
from rsvm_torch.cli.review.io.names import beside_folder, usual_picture_folders
from rsvm_torch.support.files import Version, version_of
from rsvm_torch.support.listing import listed


class Request(NamedTuple):
    """What to read, in the terms of the command line."""

    path: Path
    label: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    no_header: bool = False


class Source(NamedTuple):
    """A table, and where it came from.

    Attributes:
        table: the user's own columns, the label included.
        label_index: the label's place among them, or 0 if the table needs none.
        added: by name, the columns that a review added, and ``verified_label``.
        file: the file that results are named after. For a folder it lies beside it.
        version: that of the file that was read, from before it was.
    """

    region: Region
    table: Table
    label_index: int
    added: Mapping[str, Column]
    file: Path
    version: Version | None

    @property
    def label(self) -> Column:
        return self.table.columns[self.label_index]

    @property
    def is_pictures(self) -> bool:
        """Whether it is a folder of pictures."""
        return isinstance(self.region.sheet, folder.Listing)

    def given_cells(self) -> Sequence[str]:
        """The labels. Prodigy keeps the choice of a skipped or rejected task, which is none."""
        verdicts = self.table.find("answer") if is_export(self.table, PRODIGY) else []
        if not verdicts:
            return self.label.cells
        void = ("ignore",) if verdicts[0] is self.label else ("ignore", "reject")
        pairs = zip(self.label.cells, verdicts[0].cells, strict=True)
        return ["" if verdict in void else cell for cell, verdict in pairs]

    def added_cells(self, name: str) -> Sequence[str]:
        """Empty ones, if there is no such column."""
        return self.added[name].cells if name in self.added else ("",) * len(self.table)

    def take(self, rows: Sequence[int]) -> "Source":
        """Only these rows are reviewed. The others stay in the file, with no findings."""
        added = {name: column.take(rows) for name, column in self.added.items()}
        return self._replace(table=self.table.take(rows), added=added)


def read_source(request: Request) -> Source:
    """A table with labels."""
    path = request.path
    if path.is_dir():
        return _read_folder(request)
    _require_present(path)
    label = _required_label(request)
    version = version_of(path)
    sheets = read_sheets(path, request.encoding, title=request.sheet, expected=label)
    return _from_sheets(request, sheets, unpacked_path(path))._replace(version=version)


def read_unlabelled(request: Request, names: Sequence[str]) -> Source:
    """A table that should have columns of these ``names``, and needs no labels."""
    path = request.path
    _require_present(path)
    version = version_of(path)
    if path.is_dir():
        files = walk(path)
        listing = folder.list_pictures(path, files)
        if len(listing.rows) > 1:
            return _from_listing(path, listing)
        if not (shards := shard_names(files.names)):
            raise TableError(f"{path} is a folder with no pictures and no Parquet files.")
        sheets: list[Sheet] = [read_shards(path, shards)]
        file = beside_folder(path, ".parquet")
    else:
        sheets = read_sheets(path, request.encoding, title=request.sheet, expected=names[0])
        file = unpacked_path(path)
    if request.no_header:
        header = numbered_header(str(path), sheets, default_name(0), witness=PREDICTED)
    else:
        header = find_any_table(str(path), sheets, names)
    region = predicted_region(header, file)
    return Source(region, _table(region, file), 0, {}, file, version)


def _require_present(path: Path) -> None:
    if not path.exists():
        raise TableError(f"{path} does not exist.")


def _read_folder(request: Request) -> Source:
    path = request.path
    files = walk(path)
    listing = folder.list_pictures(path, files)
    n_classes = len({row[1] for row in listing.rows[1:]} - {""})
    if n_classes < 2 and (shards := shard_names(files.names)):
        _required_label(request)
        return _from_sheets(request, [read_shards(path, shards)], beside_folder(path, ".parquet"))
    if n_classes < 2:
        raise TableError(
            f"{path} is a folder, with pictures in {n_classes} of its subfolders. It needs a "
            f"subfolder for each of two or more classes, such as {path / 'cats' / '1.jpg'}."
        )
    if request.label not in (None, folder.LABEL) or request.sheet or request.no_header:
        raise TableError(
            f"{path} is a folder, whose subfolders are the labels. Leave out --label, --sheet and "
            "--no-header."
        )
    return _from_listing(path, listing)


def _from_listing(path: Path, listing: folder.Listing) -> Source:
    label_index = folder.HEADER.index(folder.LABEL)
    region = Region(Header(listing, 0, label_index), added={})
    table = with_contents(region.table(), [path])
    return Source(region, table, label_index, {}, beside_folder(path, ".csv"), None)


def _required_label(request: Request) -> str:
    if request.label is None:
        raise TableError(f"{request.path} needs --label and the name of its labels' column.")
    return request.label


def _from_sheets(request: Request, sheets: list[Sheet], file: Path) -> Source:
    name = _required_label(request)
    if request.no_header:
        header = numbered_header(str(request.path), sheets, name, witness=SUGGESTED)
    else:
        header = find_table(str(request.path), sheets, name)
    region = reviewed_region(header)
    added = {own: region.column(j) for own, j in region.added.items()}
    table = _table(region, file)
    label = _label_column(region, table, name)
    return Source(region, table, table.columns.index(label), added, file, None)


def _table(region: Region, file: Path) -> Table:
    """A picture's path may start from a recorded folder, a usual one, or the current one."""
    position = region.added.get(PICTURE_FOLDER)
    cells = () if position is None else region.column(position).cells
    recorded = [file.parent / cell for cell in cells if cell][:1]
    return with_contents(region.table(), [*recorded, *usual_picture_folders(file), Path()])


def _label_column(region: Region, table: Table, name: str) -> Column:
    if region.anchor in region.added.values():
        raise TableError(f"{name!r} is a column that a review adds. Name the original labels.")
    found = table.find(name)
    require_unique(region.sheet, region.header, name, len(found))
    if not found:
        names = [repr(own.name) for own in table.columns if own.position == region.anchor]
        raise TableError(f"{table.name} has no field {name!r}, only {listed(names)}.")
    return found[0]
