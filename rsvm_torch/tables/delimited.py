"""CSV and TSV files, in whatever form a spreadsheet saved them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import charset_normalizer

from rsvm_torch.tables.sheet import MOST_BYTES, Changes, Sheet, TableError, bounded

SEPARATORS = "\t;|,"  # the comma is last, because it may be the decimal mark
SAMPLE = 200  # records from which the separator is found
MARKS = {  # the longer come first, since they begin like the shorter
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# A spreadsheet takes such a cell for a formula, unless it is a signed number or a lone sign.
FORMULA = re.compile(r"\s*(?![-+][\d.,\s]*([eE][-+]?\d+)?%?\Z)[-+=@]")


class Form(NamedTuple):
    """How a file is written. The defaults are those that Excel opens."""

    separator: str = ","
    encoding: str = "utf-8"
    mark: bytes = codecs.BOM_UTF8
    declaration: str = ""  # Excel's first line, such as "sep=;"
    line_end: str = "\r\n"
    quoting: Any = csv.QUOTE_MINIMAL

    def dialect(self) -> dict[str, Any]:
        quote = None if self.quoting == csv.QUOTE_NONE else '"'
        return {"delimiter": self.separator, "quoting": self.quoting, "quotechar": quote}


class Delimited(Sheet):
    """Rows of text in a ``Form``."""

    def __init__(self, name: str, rows: list[list[str]], lines: Sequence[int], form: Form) -> None:
        super().__init__(name, rows, lines)
        self.form, self.decimal = form, "," if form.separator == ";" else "."

    def write(self, file: BinaryIO, changes: Changes) -> None:
        rows, form = [[escaped(cell) for cell in row] for row in self.rows], self.form
        for (i, j), value in changes.items():
            rows[i] += [""] * (j + 1 - len(rows[i]))
            is_text = isinstance(value, str)
            rows[i][j] = (
                escaped(str(value)) if is_text else f"{value:.6f}".replace(".", self.decimal)
            )
        text = io.StringIO(newline="")
        writer = csv.writer(text, lineterminator="\r\n", **form.dialect())  # so it quotes both
        file.write(form.mark + form.declaration.encode(form.encoding))
        for row in rows:
            writer.writerow(row if row != [""] else [])
            file.write((text.getvalue()[:-2] + form.line_end).encode(form.encoding))
            text.seek(0)
            text.truncate()


def escaped(cell: str) -> str:
    """``cell``, behind an apostrophe if it would be a formula."""
    return "'" + cell if FORMULA.match(cell) else cell


def unescaped(cell: str) -> str:
    """What ``escaped`` was given."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def read_delimited(path: Path, encoding: str | None) -> Delimited:
    """Find the file's form, and read it."""
    text, form, notes = _decoded(path, encoding)
    declared = re.match(r'"?sep=(.)"?(\r\n|\r|\n)', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    line_end = re.search(r"\r\n|\r|\n|\Z", re.sub(r'"[^"]*"', "", text[:100_000]))
    form = form._replace(
        separator=separator,
        declaration=declared[0] if declared else "",
        line_end=line_end[0] if line_end and line_end[0] else "\n",
        quoting=_quoting(text, separator),
    )
    lines: list[int] = []
    rows = bounded(str(path), _records(path, text, form, lines))
    sheet = Delimited(str(path), rows, lines, form)
    sheet.notes += notes
    return sheet


def _decoded(path: Path, encoding: str | None) -> tuple[str, Form, list[str]]:
    raw, notes = path.read_bytes(), []
    mark = next((mark for mark in MARKS if raw.startswith(mark)), b"")
    raw, encoding = raw[len(mark) :], MARKS.get(mark, encoding)
    if encoding is None:
        encoding = _guessed_encoding(path, raw)
        if encoding != "utf-8":
            notes.append(
                f"The text was read as {encoding}. If letters look wrong, pass --encoding."
            )
    try:
        return raw.decode(encoding), Form(encoding=encoding, mark=mark), notes
    except LookupError:
        raise TableError(f"--encoding {encoding!r} is unknown. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise TableError(
            f"{path}, line {line}: the byte {raw[error.start]:#x} is not {encoding} like the rest. "
            "Retype that letter, or pass --encoding."
        ) from None


def _guessed_encoding(path: Path, raw: bytes) -> str:
    """A file that is mostly UTF-8 is that. Western text fits many code pages, but one is usual."""
    text = raw.decode("utf-8", "replace")
    broken, foreign = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    if 2 * broken <= foreign and 4 * text.count("\0") <= len(text):
        return "utf-8"
    matches = charset_normalizer.from_bytes(raw)
    if (best := matches.best()) is None:
        raise TableError(f"{path} is not text in a known encoding. Save it as CSV (UTF-8) or xlsx.")
    usual = any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos for m in matches)
    return "cp1252" if usual else best.encoding


def _separator(text: str) -> str:
    """The one that cuts the most records into equally many cells, or else a space."""
    csv.field_size_limit(MOST_BYTES)

    def regularity(separator: str) -> float:
        records = islice(csv.reader(io.StringIO(text, newline=""), delimiter=separator), SAMPLE)
        widths = Counter(len(record) for record in records if "".join(record).strip())
        total, _ = widths.total(), widths.pop(1, None)
        return max(widths.values()) / total if widths else 0.0

    shares = {separator: regularity(separator) for separator in SEPARATORS}
    return max(shares, key=shares.__getitem__) if max(shares.values()) > 0.25 else " "


def _quoting(text: str, separator: str) -> int:
    """In a TSV file whose quotes do not pair up as those of cells, they are part of the text."""
    quoted = rf'"[^"]*"(?:{re.escape(separator)}"[^"]*")+(?:\r\n|\r|\n)'
    if re.match(2 * quoted, text):
        return csv.QUOTE_ALL
    if separator == "\t":
        try:
            for _ in csv.reader(io.StringIO(text, newline=""), delimiter="\t", strict=True):
                pass
        except csv.Error:
            return csv.QUOTE_NONE
    return csv.QUOTE_MINIMAL


def _records(path: Path, text: str, form: Form, lines: list[int]) -> Iterator[list[str]]:
    """Each record, whose first line is added to ``lines``. Spaces before a quote are layout."""
    csv.field_size_limit(MOST_BYTES)
    sample, gap = text[:100_000], form.separator + " "
    spaced = form.separator == " " or (
        gap + '"' in text and sample.count(gap) > 0.9 * sample.count(form.separator)
    )
    stream, first = io.StringIO(text, newline=""), 1 + bool(form.declaration)
    reader = csv.reader(stream, strict=True, skipinitialspace=spaced, **form.dialect())
    line = first
    try:
        for record in reader:
            lines.append(line)
            line = first + reader.line_num
            yield record
    except csv.Error as error:
        raise TableError(
            f"{path}, line {line}: a quotation mark is out of place ({error}). Within a quoted "
            "cell it must be doubled."
        ) from None
