"""A folder of pictures as a sheet: each picture's path, and the names of the folders it lies in."""

from collections.abc import Sequence
from pathlib import Path

from rsvm_torch.classifier.tables.pictures import is_picture_name
from rsvm_torch.cli.files import splits
from rsvm_torch.cli.files.sheet import Sheet
from rsvm_torch.cli.files.walking import Walk
from rsvm_torch.support.listing import listed

PATH, LABEL, SPLIT = HEADER = "path", "label", splits.SPLIT


class Listing(Sheet):
    """A row for each picture, which a message calls by its path."""

    has_keys = True
    is_typed = True  # a class named 1 is a name

    def where(self, i: int) -> str:
        return repr(self.rows[i][HEADER.index(PATH)])


def list_pictures(folder: Path, files: Walk) -> Listing:
    """``label`` is the first folder in a path, or the second if the first is a ``split``."""
    notes = list(files.notes)
    if strays := [name for name in files.names if not is_picture_name(name)]:
        notes.append(f"Left out, since their endings are not those of pictures: {listed(strays)}.")
    pictures = list(filter(is_picture_name, files.names))
    if misnamed := [name for name in pictures if not _is_unicode(name)]:
        notes.append(f"Left out until their names are valid Unicode: {listed(misnamed)}.")
    folders = {name: name.split("/")[:-1] for name in pictures if _is_unicode(name)}

    n_levels = 1
    if _begin_with_splits(list(folders.values())):
        n_levels = 2
        folders = {name: _split_and_classes(parts) for name, parts in folders.items()}
    rows = [list(HEADER[: 1 + n_levels])]
    for name, parts in folders.items():
        rows.append([name, *reversed([*parts, "", ""][:n_levels])])
    if deeper := [name for name, parts in folders.items() if len(parts) > n_levels]:
        label = folders[deeper[0]][n_levels - 1]
        notes.append(f"Pictures in deeper folders count too: {deeper[0]!r} is labelled {label!r}.")
    sheet = Listing(str(folder), rows)
    sheet.notes = notes
    return sheet


def _begin_with_splits(paths: Sequence[list[str]]) -> bool:
    """Whether the top folders have ``train`` and ``test``, or are all named so and hold classes."""
    names = {parts[0] for parts in paths if parts}
    classes = {name for parts in paths for name in _split_and_classes(parts)[1:2]}
    are_named_so = all(map(splits.is_split, names))
    if len(classes) > 1:
        return are_named_so or splits.has_training_and_other(names)
    return are_named_so and splits.has_training_and_other(names)


def _split_and_classes(parts: list[str]) -> list[str]:
    """Without the second folder of an archive that was unpacked into one of its own name."""
    if parts and splits.UNLABELLED.fullmatch(parts[0]):
        return parts[:1]
    return parts[1:] if parts[:1] == parts[1:2] else parts


def _is_unicode(name: str) -> bool:
    return name.encode(errors="replace").decode() == name
