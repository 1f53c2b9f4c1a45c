"""A folder of pictures, with a subfolder for each class, as a table of paths and labels."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from rsvm_torch.review.added import VERIFIED
from rsvm_torch.review.labels import read_labels
from rsvm_torch.review.listing import listed
from rsvm_torch.review.pictures import is_picture_name
from rsvm_torch.review.reading import read_table
from rsvm_torch.review.table import Table
from rsvm_torch.review.values import is_missing, label_key
from rsvm_torch.tables import Sheet, TableError

PATH = "path"
LABEL = "label"
HEADER = (PATH, LABEL)
PATH_COLUMN = HEADER.index(PATH)
SYSTEM_NAMES = ("__macosx", "@eadir", "thumbs.db", "desktop.ini")


class Listing(Sheet):
    """A row for each picture, which a message calls by its path."""

    has_keys = True
    is_typed = True  # a class named 1 is a name

    def where(self, i: int) -> str:
        return repr(self.rows[i][PATH_COLUMN])


def read_folder(folder: Path) -> Table:
    """A picture's label is the first folder in its path. One that lies loose has none."""
    notes: list[str] = []
    names = sorted(_files(folder, notes))
    strays = [name for name in names if not is_picture_name(name)]
    if strays:
        notes.append(f"Left out, since their endings are not those of pictures: {listed(strays)}.")
    pictures = list(filter(is_picture_name, names))
    misnamed = [name for name in pictures if not _is_unicode(name)]
    if misnamed:
        notes.append(f"Left out until their names are valid Unicode: {listed(misnamed)}.")
    pictures = list(filter(_is_unicode, pictures))
    nested = [name for name in pictures if name.count("/") > 1]
    if nested:
        notes.append(f"Pictures in deeper folders, such as {nested[0]!r}, take the first's name.")

    rows = [[name, name.partition("/")[0] if "/" in name else ""] for name in pictures]
    n_classes = len({label for _, label in rows if label})
    if n_classes < 2:
        raise TableError(
            f"{folder} is a folder, with pictures in {n_classes} of its subfolders. A review needs "
            f"a subfolder for each of two or more classes, such as {folder / 'cats' / '1.jpg'}."
        )
    sheet = Listing(str(folder), [list(HEADER), *rows])
    sheet.notes = notes
    return Table(sheet, header=0, label=HEADER.index(LABEL))


def table_file(folder: Path) -> Path:
    """The file beside the folder that its results are named after."""
    named = folder.resolve() if folder.name in ("", "..") else folder
    return named.parent / f"{named.name}.csv"


def carry_over(table: Table, earlier: Path, encoding: str | None) -> None:
    """Take the verified labels of an ``earlier`` result. A picture may have changed its folder."""
    try:
        old = read_table(earlier, LABEL, encoding)
    except TableError as error:
        raise TableError(
            f"{earlier} may hold verified labels of this folder, but cannot be read. Move it, or "
            f"name another file with --out. {error}"
        ) from None
    if VERIFIED not in old.added or not old.find(PATH):
        return
    old_paths = old.column(old.find(PATH)[0])
    places = _places(table, old_paths)
    classes = {label_key(name): name for name in read_labels(table).classes}
    lost = []
    for path, cell in zip(old_paths, old.column(old.added[VERIFIED]), strict=True):
        key = label_key(cell)
        if key in classes and path in places:
            table.newly_verified[places[path]] = classes[key]
        elif not is_missing(key):
            lost.append(f"{path}: {cell}")
    if lost:
        table.notes.append(
            f"These verified labels of {earlier} are left out, since the folder has no such "
            f"picture or no such class: {listed(lost)}."
        )


def _places(table: Table, old_paths: list[str]) -> dict[str, int]:
    """Each old path's place in the table: by that path, or by a file name that moved once."""
    places = dict(zip(table.column(PATH_COLUMN), table.places, strict=True))
    gone = defaultdict(list)
    for path in set(old_paths) - places.keys():
        gone[PurePosixPath(path).name].append(path)
    arrived = defaultdict(list)
    for path in places.keys() - set(old_paths):
        arrived[PurePosixPath(path).name].append(path)
    for name, paths in gone.items():
        if len(paths) == len(arrived[name]) == 1:
            places[paths[0]] = places[arrived[name][0]]
    return places


def _files(folder: Path, notes: list[str]) -> Iterator[str]:
    """The relative paths of the files that are not hidden. Only a class's folder may be a link."""

    def note(error: OSError) -> None:
        notes.append(f"The folder {error.filename} is left out: {error.strerror}.")

    for entry in folder.iterdir():
        if _is_hidden(entry.name):
            continue
        if not entry.is_dir():
            yield entry.name
            continue
        for parent, subfolders, names in os.walk(entry, onerror=note):
            subfolders[:] = [name for name in subfolders if not _is_hidden(name)]
            prefix = Path(parent).relative_to(folder).as_posix()
            yield from (f"{prefix}/{name}" for name in names if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in SYSTEM_NAMES


def _is_unicode(name: str) -> bool:
    return name.encode(errors="replace").decode() == name
