"""CSV and TSV files, in whatever form a spreadsheet saved them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rsvm_torch.classifier.tables.cells import Number, escaped
from rsvm_torch.classifier.tables.limits import MOST_BYTES, TableError
from rsvm_torch.classifier.tables.spelling import tidy
from rsvm_torch.cli.files.formats.compressed import unpacked_path
from rsvm_torch.cli.files.formats.decoding import Encoding, decode
from rsvm_torch.cli.files.sheet import Edit, Sheet, bounded

SEPARATORS = "\t;|,"  # the comma is last, because it may be the decimal mark
SEPARATORS_BY_SUFFIX = {".csv": ",;", ".tsv": "\t"}  # the first is that of a new file
DECIMALS = {",": ".", ";": ","}  # that a spreadsheet writes with each separator
SAMPLE_RECORDS = 200  # from which the separator is found
SAMPLE_CHARACTERS = 100_000  # from which the rest of the form is found
LEAST_REGULARITY = 0.25  # of a separator
MOST_REGULARITY = 0.6  # of the commas in prose
LINE_END = re.compile(r"\r\n|\r|\n")


class Form(NamedTuple):
    """How a file is written. The defaults are those that Excel opens."""

    separator: str = ","
    encoding: Encoding = Encoding("utf-8", codecs.BOM_UTF8)
    declaration: str = ""  # Excel's first line, such as "sep=;"
    line_end: str = "\r\n"
    quoting: int = csv.QUOTE_MINIMAL
    is_padded: bool = False  # spaces after a separator are layout


class Delimited(Sheet):
    """Rows of text in a ``Form``.

    Attributes:
        quoted: by line, the text of each record that has quotes. A cell keeps its quoting.
    """

    unit = "line"
    is_delimited = True

    def __init__(self, name: str, rows: list[list[str]], lines: Sequence[int], form: Form) -> None:
        super().__init__(name, rows, lines)
        self.form = form
        self.suggested_decimal = DECIMALS.get(form.separator)
        self.decimal = self.suggested_decimal or "."
        self.quoted: dict[int, str] = {}

    def keeps_format(self, suffix: str) -> bool:
        if suffix == unpacked_path(Path(self.name)).suffix.lower():
            return True
        return self.form.separator in SEPARATORS_BY_SUFFIX.get(suffix, "")

    def write(self, file: BinaryIO, edit: Edit) -> None:
        form = self.form
        encode = codecs.getincrementalencoder(form.encoding.codec)().encode
        file.write(form.encoding.mark + encode(form.declaration))
        for _, fields in edit.remaining(self._edited_fields(edit)):
            file.write(encode(form.separator.join(fields) + form.line_end))

    def _edited_fields(self, edit: Edit) -> Iterator[list[str]]:
        special = re.compile(rf'[{re.escape(self.form.separator)}"\r\n]')
        guard = escaped if edit.is_guarded else str
        for line, row in zip(self.lines, self.edited_rows(edit.cells), strict=True):
            texts = [
                cell.replace(".", self.decimal) if isinstance(cell, Number) else guard(cell)
                for cell in row
            ]
            fields = [self._field(text, special) for text in texts]
            if line in self.quoted:
                for j, (field, text) in enumerate(self._fields_as_read(line)):
                    if texts[j : j + 1] == [text]:
                        fields[j] = field
            yield fields

    def _field(self, text: str, special: re.Pattern[str]) -> str:
        form = self.form
        if form.quoting == csv.QUOTE_NONE:
            return text
        would_vanish = form.is_padded and (text or form.separator).startswith(" ")
        if form.quoting == csv.QUOTE_ALL or would_vanish or special.search(text):
            return '"' + text.replace('"', '""') + '"'
        return text

    def _fields_as_read(self, line: int) -> Iterator[tuple[str, str]]:
        """Each field of a record as the file spells it, with the text that it stands for."""
        separator = re.escape(self.form.separator)
        padding = " *" if self.form.is_padded else ""
        field = rf'({padding}(?:"([^"]*(?:""[^"]*)*)"|([^{separator}]*))){separator}'
        for spelling, within, bare in re.findall(field, self.quoted[line] + self.form.separator):
            yield spelling, bare or within.replace('""', '"')


def write_delimited(file: BinaryIO, sheet: Sheet, edit: Edit, suffix: str) -> None:
    """Write any sheet as a new file, with the separator that ``suffix`` asks for."""
    separator = SEPARATORS_BY_SUFFIX.get(suffix, ",")[0]
    copy = Delimited(sheet.name, sheet.rows, sheet.lines, Form(separator))
    copy.decimal = sheet.decimal
    copy.write(file, edit)


def read_delimited(name: str, raw: bytes, codec: str | None, expected: str) -> Delimited:
    """Find the file's form, and read it."""
    csv.field_size_limit(MOST_BYTES)
    text, encoding, notes = decode(name, raw, codec)
    declared = re.match(r'"?sep=([^"\r\n])"?(\r\n|\r|\n)', text, re.IGNORECASE)
    declaration = declared[0] if declared else ""
    text = text.removeprefix(declaration)
    separator = declared[1] if declared else _separator(text, expected)
    line_end = LINE_END.search(re.sub(r'"[^"]*"', "", text[:SAMPLE_CHARACTERS]))
    form = Form(
        separator=separator,
        encoding=encoding,
        declaration=declaration,
        line_end=line_end[0] if line_end else "\n",
        quoting=_quoting(text, separator),
        is_padded=_is_padded(text, separator),
    )
    lines: list[int] = []
    sheet = Delimited(name, [], lines, form)
    sheet.rows = bounded(name, _records(sheet, text, lines))
    sheet.notes = notes + _joined_lines_note(sheet)
    return sheet


def _separator(text: str, expected: str) -> str:
    """The one that cuts the most records into equally many cells, or else a space.

    A single column has a name alone on its first line, and gets one that cuts nothing.
    ``csv.Sniffer`` would cut numbers at their decimal commas.
    """
    samples = {
        own: list(islice(csv.reader(_lines(text), delimiter=own), SAMPLE_RECORDS))
        for own in f"{SEPARATORS} "
    }
    shares = {separator: _regularity(records) for separator, records in samples.items()}
    best = max(SEPARATORS, key=shares.__getitem__)
    best = best if shares[best] > LEAST_REGULARITY else " "
    first, *others = samples[best] or [[]]
    is_header = [tidy(expected) in map(tidy, record) for record in ([best.join(first)], *others)]
    is_named_alone = is_header[0] and not (best != " " and any(is_header[1:]))
    if expected and (is_named_alone or _is_prose(samples[best], best, expected)):
        return next((own for own in ",\t;|" if not shares[own]), ",")
    return best


def _is_prose(records: list[list[str]], separator: str, expected: str) -> bool:
    """Whether the ``separator`` only cuts up the texts below a header with some other name."""
    if not records or any(tidy(expected) in map(tidy, record) for record in records):
        return False
    if separator == " ":
        return any(len(record) > len(records[0]) for record in records)
    return len(records[0]) == 1 and _regularity(records) <= MOST_REGULARITY


def _regularity(records: list[list[str]]) -> float:
    """The largest share of the records that have the same number of cells, and more than one."""
    widths = Counter(len(record) for record in records if "".join(record).strip())
    n_records = widths.total()
    del widths[1]
    return max(widths.values()) / n_records if widths else 0.0


def _quoting(text: str, separator: str) -> int:
    """Many programs write TSV without quoting, so that its quotes are part of the text.

    That shows in quotes that do not pair up, or that join lines which are each a whole row.
    """
    quoted_record = rf'"[^"]*"(?:{re.escape(separator)}"[^"]*")+(?:\r\n|\r|\n)'
    if re.match(2 * quoted_record, text):
        return csv.QUOTE_ALL
    if separator != "\t" or '"' not in text:
        return csv.QUOTE_MINIMAL
    reader = csv.reader(_lines(text), delimiter="\t", strict=True)
    try:
        n_records = sum(1 for _ in reader)
    except csv.Error:
        return csv.QUOTE_NONE
    n_tabs = {line.count("\t") for line in _lines(text) if line.strip()}
    joins_rows = n_records < reader.line_num and len(n_tabs) == 1
    return csv.QUOTE_NONE if joins_rows else csv.QUOTE_MINIMAL


def _is_padded(text: str, separator: str) -> bool:
    """Spaces between a separator and a quote would hide that quote from the reader."""
    sample = text[:SAMPLE_CHARACTERS]
    is_usual = sample.count(separator + " ") > 0.9 * sample.count(separator)
    return separator == " " or (is_usual and separator + ' "' in text)


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline="")


def _records(sheet: Delimited, text: str, lines: list[int]) -> Iterator[list[str]]:
    """Each record. Its first line is added to ``lines``, and its text to ``sheet.quoted``."""
    form = sheet.form
    has_quotes = form.quoting != csv.QUOTE_NONE
    source = _lines(text)
    reader = csv.reader(
        source,
        delimiter=form.separator,
        quoting=csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE,
        skipinitialspace=form.is_padded,
        strict=True,
    )
    first_line = 2 if form.declaration else 1
    line = first_line
    start = 0
    try:
        for record in reader:
            spelling = text[start : source.tell()]
            if has_quotes and '"' in spelling:
                sheet.quoted[line] = spelling.rstrip("\r\n")
            lines.append(line)
            line = first_line + reader.line_num
            start = source.tell()
            yield record
    except csv.Error as error:
        raise TableError(
            f"{sheet.name}, line {line}: a quotation mark is out of place ({error}). Within a "
            "quoted cell it must be doubled."
        ) from None


def _joined_lines_note(sheet: Delimited) -> list[str]:
    """Name a record whose lines each have enough separators to be a row."""
    widths = Counter(map(len, sheet.rows))
    n_separators = max(widths, key=widths.__getitem__, default=0) - 1
    joined = []
    for line, spelling in sheet.quoted.items():
        parts = LINE_END.split(spelling)
        counts = [part.count(sheet.form.separator) for part in parts if part]
        if len(counts) > 1 and min(counts) >= n_separators > 0:
            joined.append(f"line {line} to line {line + len(parts) - 1}")
    if not joined:
        return []
    others = f" and {len(joined) - 5} more" if len(joined) > 5 else ""
    return [
        f"Quotation marks join lines that look like rows into one row: {', '.join(joined[:5])}"
        f"{others}. If the marks are part of the text, double them and put their cells in quotes."
    ]
