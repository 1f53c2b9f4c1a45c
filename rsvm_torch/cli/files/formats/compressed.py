"""A table in a compressed file, or alone in a zip archive.

Each format is one call of its own library. fsspec would take a zip's first file and drop the rest.
"""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from rsvm_torch.classifier.tables.limits import MOST_BYTES, TableError, require_size
from rsvm_torch.cli.files.walking import is_hidden
from rsvm_torch.support.listing import listed

ZIP = ".zip"
STREAMS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": lambda file: pa.CompressedInputStream(file, "zstd"),
}
SUFFIXES = (*STREAMS, ZIP)
DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
PIECE_BYTES = 2**24


def unpacked_path(path: Path) -> Path:
    """The name of ``path`` without the ending of its compression."""
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def unpacked(path: Path, raw: bytes) -> tuple[str, bytes]:
    """The ending and the bytes of the file within."""
    suffix = path.suffix.lower()
    try:
        if suffix != ZIP:
            return unpacked_path(path).suffix, _content(path, STREAMS[suffix](io.BytesIO(raw)))
        archive = zipfile.ZipFile(io.BytesIO(raw))
        member = _only_member(path, archive)
        return PurePosixPath(member).suffix, _content(path, archive.open(member))
    except DAMAGE as error:
        raise TableError(f"{path} cannot be unpacked ({error}). Copy or export it again.") from None


def _content(path: Path, stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(PIECE_BYTES):
        content.write(piece)
        require_size(str(path), content.tell(), MOST_BYTES, "bytes, unpacked")
    return content.getvalue()


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    names = [name for name in names if not any(map(is_hidden, PurePosixPath(name).parts))]
    if len(names) != 1:
        raise TableError(
            f"{path} must hold one table, but has {len(names)} files: {listed(names)}. Unpack it, "
            "and name the table or the folder."
        )
    return names[0]
