"""Copy a reviewed folder's pictures into new class folders, as Hugging Face's imagefolder has them.

That loader takes a picture's own folder for its class, so deeper folders are flattened, and a
picture without a label cannot be among them.
"""

import re
import shutil
from itertools import count
from pathlib import Path, PurePosixPath

from rsvm_torch.review.export.corrections import Corrections
from rsvm_torch.review.files.added import PICTURE_FOLDER, PICTURE_KEY
from rsvm_torch.review.files.names import base_name
from rsvm_torch.review.files.source import Source
from rsvm_torch.review.labels import NO_LABEL
from rsvm_torch.support.files import atomic_folder
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import TableError, folder
from rsvm_torch.tables.pictures import PictureFiles

UNUSABLE = re.compile(r'[\x00-\x1f/\\:*?"<>|]|\A[._]+|[. ]+\Z')  # in a name, on some system
MOST_NAME_CHARACTERS = 60


def folder_of(result: Source) -> Path | None:
    """The folder of pictures whose review this is, if it is one."""
    beside = result.file.parent / base_name(result.file)
    if PICTURE_KEY in result.added:
        recorded = next(filter(None, result.added_cells(PICTURE_FOLDER)), None)
        return result.file.parent / recorded if recorded else beside
    names = tuple(result.table.names)
    is_a_listing = names in (folder.HEADER, folder.HEADER[:2])
    return beside if is_a_listing and beside.is_dir() else None


def write_folder(
    source: Source, corrections: Corrections, unreadable: set[int], out: Path
) -> list[str]:
    """Returns notes on the pictures that are not in it, and on names that had to change."""
    table, labels = source.table, corrections.labels
    paths = table.find(folder.PATH)[0]
    assert isinstance(paths.pictures, PictureFiles)
    if out.resolve().is_relative_to(paths.pictures.folder.resolve()):
        raise TableError(f"{out} lies within {table.name}, which is never changed. Name another.")
    splits = [own.cells for own in table.find(folder.SPLIT)]
    names, notes = _folder_names(corrections)
    taken: set[str] = set()
    omitted = []
    with atomic_folder(out) as draft:
        for k, path in enumerate(paths.cells):
            if corrections.final[k] != NO_LABEL and k not in unreadable:
                place = PurePosixPath(*(own[k] for own in splits), names[corrections.final[k]])
                target = draft / _free(place / PurePosixPath(path).name, taken)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(paths.pictures.item(path), target)
            elif not labels.is_left_out[k]:
                omitted.append(path)
        if out.exists():
            raise TableError(f"{out} has appeared while the export ran, and is not replaced.")
    if omitted:
        notes.append(f"Not copied, since they have no label or cannot be read: {listed(omitted)}.")
    return notes


def _folder_names(corrections: Corrections) -> tuple[list[str], list[str]]:
    """Of each class, with notes. A new class's name was typed, and may be no name for a folder."""
    labels = corrections.labels
    names = labels.cells[: labels.n_given_classes]
    taken = {name.casefold() for name in names}
    notes = []
    for name in labels.classes[len(names) :]:
        usable = UNUSABLE.sub("-", name[:MOST_NAME_CHARACTERS])
        names.append(str(_free(PurePosixPath(usable), taken)))
        if names[-1] != name:
            notes.append(f"The folder of the class {name!r} is named {names[-1]!r}.")
    return names, notes


def _free(path: PurePosixPath, taken: set[str]) -> PurePosixPath:
    """``path``, or with a number if it is ``taken`` in any letter case. It then is."""
    paths = (path.with_stem(f"{path.stem} ({n})") if n > 1 else path for n in count(1))
    free = next(own for own in paths if str(own).casefold() not in taken)
    taken.add(str(free).casefold())
    return free
