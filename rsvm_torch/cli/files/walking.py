"""The files below a folder."""

import os
from collections import deque
from pathlib import Path
from typing import NamedTuple

SYSTEM_NAMES = ("__macosx", "@eadir", "thumbs.db", "desktop.ini")


class Walk(NamedTuple):
    """The sorted relative paths of the files, and what had to be left out."""

    names: list[str]
    notes: list[str]


def walk(folder: Path) -> Walk:
    """Hidden files are passed over. A linked folder is followed, unless it is there already."""
    found = Walk([], [])
    root = folder.resolve()
    seen = set(root.parents)
    pending = deque([folder])
    while pending:
        own = pending.popleft()
        if own.resolve() in seen:
            found.notes.append(f"{own} is left out: it leads back to {own.resolve()}.")
            continue
        seen.add(own.resolve())
        try:
            entries = sorted(os.scandir(own), key=lambda entry: entry.name)
        except OSError as error:
            if own == folder:
                raise
            found.notes.append(f"The folder {own} is left out: {error.strerror}.")
            continue
        for entry in entries:
            path = own / entry.name
            if is_hidden(entry.name):
                continue
            if not os.path.isdir(path):
                found.names.append(path.relative_to(folder).as_posix())
            elif entry.is_symlink():  # links wait, so that a file is known by its real path
                pending.append(path)
            else:
                pending.appendleft(path)
    found.names.sort()
    return found


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in SYSTEM_NAMES
