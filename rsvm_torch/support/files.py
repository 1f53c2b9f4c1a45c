"""Write a file or a folder whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

NAME_PREFIX = 40  # characters of the target's name; the draft's must fit wherever that one does
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class Version(NamedTuple):
    """What changes when a file is saved."""

    path: Path
    modified: int
    size: int


class WriteError(OSError):
    """A file cannot be written. The message names it and the cause."""

    @classmethod
    def of(cls, error: OSError, path: str | os.PathLike[str]) -> Self:
        """``error``, as the reason why ``path`` was not written."""
        if error.errno in NO_ROOM:
            return cls(error.errno, "there is no room left for it", path)
        return cls(error.errno, error.strerror or str(error), path)

    def __str__(self) -> str:
        return f"Cannot write {self.filename}: {self.strerror}. Nothing was changed."


def version_of(path: Path) -> Version | None:
    if not path.is_file():
        return None
    status = path.stat()
    return Version(path.resolve(), status.st_mtime_ns, status.st_size)


def require_writable(path: Path) -> None:
    """Raise for a read-only file or folder, even where this user could override that."""
    target = path.resolve()
    for own, kind in ((target, "it"), (target.parent, "its folder")):
        if own.exists() and not (own.stat().st_mode & ANY_WRITER and os.access(own, os.W_OK)):
            raise WriteError(errno.EACCES, f"{kind} is read-only", path)
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise WriteError(error.errno, error.strerror, path) from error


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that replaces ``path`` once it is complete and on disk, and keeps its permissions."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    replaces = target.exists()
    if replaces and not target.is_file():  # a pipe or a device must be written to, not replaced
        with target.open("wb") as file:
            yield file
        return

    draft = _draft_of(target)
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)) as file:
            if replaces:
                _copy_permissions(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno not in NO_ROOM or isinstance(error, WriteError):
            raise
        raise WriteError.of(error, path) from error
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """An empty folder that becomes the new folder ``path`` once it is complete and on disk."""
    target = path.resolve()
    draft = _draft_of(target)
    try:
        draft.mkdir()
        yield draft
        flush_files(draft)
        draft.rename(target)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise WriteError.of(error, path) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def flush_files(folder: Path) -> None:
    """Wait until every file in it is on disk."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:NAME_PREFIX]}.{secrets.token_hex(4)}.partial")


def _copy_permissions(source: Path, draft: Path) -> None:
    """The group, owner, mode and access lists, as far as this user and file system allow."""
    if hasattr(os, "chown"):
        status = source.stat()
        with suppress(OSError):
            os.chown(draft, -1, status.st_gid)
            os.chown(draft, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(source, draft)
