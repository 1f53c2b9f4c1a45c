"""A folder has nowhere to keep verified labels, so they come from its last result."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from rsvm_torch.review.answers.matching import Taken
from rsvm_torch.review.files.source import Request, Source, read_source
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.review.spelling import label_key
from rsvm_torch.support.listing import listed
from rsvm_torch.tables import Table, TableError, is_missing
from rsvm_torch.tables.folder import LABEL, PATH


def carry_over(source: Source, labels: Labels, earlier: Path, encoding: str | None) -> Taken:
    """The verified labels of an ``earlier`` result. A picture may have changed its folder."""
    try:
        old = read_source(Request(earlier, LABEL, encoding))
    except TableError as error:
        raise TableError(
            f"{earlier} may hold verified labels of this folder, but cannot be read. Move it, or "
            f"name another file with --out. {error}"
        ) from None
    if old.verified is None or not old.table.find(PATH):
        return Taken({}, 0, [])
    old_paths = old.table.find(PATH)[0].cells
    places = _places(source.table, old_paths)
    answered = {}
    lost = []
    for path, cell in zip(old_paths, old.verified.cells, strict=True):
        chosen = labels.class_of(cell)
        if chosen is not None and chosen != NO_LABEL and path in places:
            answered[places[path]] = labels.cells[chosen]
        elif not is_missing(label_key(cell)):
            lost.append(f"{path}: {cell}")
    note = (
        f"These verified labels of {earlier} are left out, since the folder has no such picture or "
        f"no such class: {listed(lost)}."
    )
    return Taken(answered, len(answered), [note] if lost else [])


def _places(table: Table, old_paths: Sequence[str]) -> dict[str, int]:
    """Each old path's place in the table: by that path, or by a file name that moved once."""
    places = dict(zip(table.find(PATH)[0].cells, table.places, strict=True))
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
