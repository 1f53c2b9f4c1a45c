"""Copy a reviewed folder's pictures into new class folders, as Hugging Face's imagefolder has them.

That loader takes a picture's own folder for its class, so deeper folders are flattened, and a
picture without a label cannot be among them.
"""

import re
import shutil
from collections import defaultdict
from itertools import count
from pathlib import Path, PurePosixPath

from rsvm_torch.classifier.tables import TableError
from rsvm_torch.classifier.tables.pictures import PictureFiles
from rsvm_torch.cli.files import folder
from rsvm_torch.cli.review.export.corrections import Corrections
from rsvm_torch.cli.review.io.source import Source
from rsvm_torch.cli.review.labels import NO_LABEL
from rsvm_torch.support.files import atomic_folder
from rsvm_torch.support.listing import listed

UNUSABLE = re.compile(r'[\x00-\x1f/\\:*?"<>|]|\A[._]+|[. ]+\Z')  # in a name, on some system
MOST_NAME_CHARACTERS = 60
SPLIT_TO_LOADER = re.compile(
    r"(\A|[-._ \d])(train(ing)?|val(id(ation)?)?|dev|test(ing)?|eval(uation)?)([-._ \d]|\Z)"
)


def write_folder(source: Source, corrections: Corrections, out: Path) -> list[str]:
    """Returns notes on the pictures that are not in it, and on what a loader would get wrong."""
    table, labels = source.table, corrections.labels
    paths = table.find(folder.PATH)[0]
    files = paths.pictures
    assert isinstance(files, PictureFiles)
    if out.resolve().is_relative_to(files.folder.resolve()):
        raise TableError(f"{out} lies within {table.name}, which is never changed. Name another.")
    splits = [own.cells for own in table.find(folder.SPLIT)]
    names, notes = _folder_names(corrections)
    taken: set[str] = set()
    omitted = []
    copies: dict[str | None, dict[str, PurePosixPath]] = defaultdict(dict)  # by digest and class
    with atomic_folder(out) as draft:
        for k, path in enumerate(paths.cells):
            if corrections.final[k] != NO_LABEL and _is_readable(files.item(path)):
                name = names[corrections.final[k]]
                place = PurePosixPath(*(own[k] for own in splits), name, PurePosixPath(path).name)
                place = _free(place, taken)
                (draft / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(files.item(path), draft / place)
                copies[files.digest(path)][name] = place
            elif not labels.is_left_out[k]:
                omitted.append(path)
        if out.exists():
            raise TableError(f"{out} has appeared while the export ran, and is not replaced.")
    if omitted:
        notes.append(f"Not copied, since they have no label or cannot be read: {listed(omitted)}.")
    if twice := [" and ".join(map(str, own.values())) for own in copies.values() if len(own) > 1]:
        notes.append(f"The same picture is in several classes: {listed(twice, '; ')}.")
    if confusing := [repr(name) for name in names if SPLIT_TO_LOADER.search(name)]:
        notes.append(
            f"Hugging Face's imagefolder takes a folder such as {listed(confusing)} for a split, "
            "and then loads other pictures than it should, or no labels. Rename that folder, or "
            "give the loader data_files."
        )
    return notes


def _is_readable(path: Path) -> bool:
    from rsvm_torch.support.pictures import read_picture  # Pillow comes with the encoder

    try:
        read_picture(path, side=1)
    except ValueError:
        return False
    return True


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
