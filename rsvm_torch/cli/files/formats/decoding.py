"""From the bytes of a text file to its text, and what it takes to encode that again."""

import codecs
import re
from typing import NamedTuple

import chardet

from rsvm_torch.classifier.tables.limits import TableError

BYTE_ORDER_MARKS = {  # the longer come first, since they begin like the shorter
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# These codecs put a mark before whatever they encode. A file gets one only if it had one.
WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}


class Encoding(NamedTuple):
    """A codec, and the byte-order mark that the file begins with."""

    codec: str = "utf-8"
    mark: bytes = b""


def decode(name: str, raw: bytes, codec: str | None) -> tuple[str, Encoding, list[str]]:
    """The text, its encoding, and a note if that is a guess. A mark outranks ``codec``."""
    notes = []
    mark = next((mark for mark in BYTE_ORDER_MARKS if raw.startswith(mark)), b"")
    raw = raw[len(mark) :]
    codec = BYTE_ORDER_MARKS.get(mark, codec)
    if codec is None:
        codec = _guessed_codec(name, raw)
        if codec != "utf-8":
            notes.append(f"The text was read as {codec}. If letters look wrong, pass --encoding.")
    try:
        codec = WITHOUT_MARK.get(codecs.lookup(codec).name, codec)
        text = raw.decode(codec)
    except LookupError:
        raise TableError(f"--encoding {codec!r} is unknown. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec, "replace").count("\n") + 1
        raise TableError(
            f"{name}, line {line}: the byte {raw[error.start]:#x} is not {codec} like the rest. "
            "Retype that letter, or pass --encoding."
        ) from None
    if "\ufeff" in text:  # files that were joined have a mark at the start of later lines too
        text = re.sub(r"(?<![^\r\n])\ufeff+", "", text)
    return text, Encoding(codec, mark), notes


def _guessed_codec(name: str, raw: bytes) -> str:
    """For one stray byte, chardet would garble all the other letters of a file in UTF-8."""
    text = raw.decode("utf-8", "replace")
    n_foreign = len(text) - len(text.encode("ascii", "ignore"))
    if 2 * text.count("\ufffd") <= n_foreign and 4 * text.count("\0") <= len(text):
        return "utf-8"
    codec = chardet.detect(raw, max_bytes=len(raw), prefer_superset=True)["encoding"]
    if codec is None:
        raise TableError(
            f"{name} is not text in a known encoding. Pass --encoding, or save it as CSV (UTF-8) "
            "or xlsx."
        )
    return codecs.lookup(codec).name
