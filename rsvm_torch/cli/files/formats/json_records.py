"""JSON Lines, and a JSON array of objects. An object keeps its text, but for what is changed."""

import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any, BinaryIO

from rsvm_torch.classifier.tables.cells import Nested, Timestamp, to_cell, to_value
from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.cli.files.formats.decoding import Encoding, decode
from rsvm_torch.cli.files.sheet import Edit, Sheet, bounded

SUFFIXES = (".jsonl", ".ndjson", ".json")
DECODER = json.JSONDecoder()
REMEDY = "The file must be one array of objects, or have one whole object on each line."
ARRAY_START = re.compile(r"\s*\[\s*")
SEPARATOR = re.compile(r"\s*,\s*")
ARRAY_END = re.compile(r"\s*\]\s*")


class JsonRecords(Sheet):
    """The keys of all objects as a header, and a row for each object.

    Attributes:
        pieces: the file's text, cut so that each object is a piece.
        piece_of_row: the index of each row's piece. The header has none.
    """

    is_typed = True
    has_keys = True
    omits_empty = True

    def __init__(self, name: str, text: str, encoding: Encoding) -> None:
        super().__init__(name, [])
        self.encoding = encoding
        self.is_array = bool(ARRAY_START.match(text))
        if self.is_array:
            self.unit = "record"
            self.pieces = list(_array_pieces(name, text))
            self.lines = range(len(self.pieces) // 2 + 1)
            self.piece_of_row = [2 * number - 1 for number in self.lines]
        else:
            self.unit = "line"
            self.pieces = io.StringIO(text, newline="").readlines()
            self.lines = [0, *(n for n, line in enumerate(self.pieces, 1) if line.strip())]
            self.piece_of_row = [line - 1 for line in self.lines]
        positions: dict[str, int] = {}
        rows = bounded(name, (self._row(i, positions) for i in range(1, len(self.lines))))
        self.rows = [list(positions), *rows]

    def keeps_format(self, suffix: str) -> bool:
        return suffix == ".json" if self.is_array else suffix in SUFFIXES

    def write(self, file: BinaryIO, edit: Edit) -> None:
        keys = dict(enumerate(self.rows[0])) | dict(edit.cells.get(0, {}))
        pieces = list(self.pieces)
        for i, cells in edit.cells.items():
            if i > 0:
                index = self.piece_of_row[i]
                pieces[index] = _with_members(pieces[index], {keys[j]: cells[j] for j in cells})
        if dropped := {keys[j] for j in edit.dropped_columns}:
            for index in self.piece_of_row[1:]:
                pieces[index] = _without_members(pieces[index], dropped)
        self._drop_rows(pieces, edit.dropped_rows)
        file.write(self.encoding.mark)
        # Only a JSON escape can spell half of a surrogate pair, and this handler writes one.
        file.writelines(text.encode(self.encoding.codec, "backslashreplace") for text in pieces)

    def _drop_rows(self, pieces: list[str], rows: Set[int]) -> None:
        """In an array an object goes with the comma before it, or if it is first, that after it."""
        is_first = True
        for i, index in enumerate(self.piece_of_row[1:], 1):
            if i in rows:
                pieces[index] = ""
                if self.is_array:
                    pieces[index + 1 if is_first else index - 1] = ""
            is_first = is_first and i in rows

    def _row(self, i: int, positions: dict[str, int]) -> list[str]:
        """The cells of an object. Its new keys are added to ``positions``."""
        try:
            record = json.loads(self.pieces[self.piece_of_row[i]])
        except (ValueError, RecursionError) as error:
            raise _invalid(f"{self.name}, {self.where(i)}", error) from None
        if not isinstance(record, dict):
            raise TableError(f"{self.name}, {self.where(i)}: this JSON is not an object. {REMEDY}")
        cells = {positions.setdefault(key, len(positions)): record[key] for key in record}
        return [to_cell(cells.get(j)) for j in range(len(positions))]


def read_json(name: str, raw: bytes, codec: str | None) -> JsonRecords:
    """The objects of a file."""
    text, encoding, notes = decode(name, raw, codec)
    try:
        sheet = JsonRecords(name, text, encoding)
    except TableError as error:  # a wrong guess of the encoding may be the cause
        raise TableError(" ".join([str(error), *notes])) from None
    sheet.notes += notes
    return sheet


def write_json_lines(file: BinaryIO, columns: Mapping[str, Sequence[str]]) -> None:
    """Write a new file."""
    for cells in zip(*columns.values(), strict=True):
        record = dict(zip(columns, map(_json_value, cells), strict=True))
        text = json.dumps(record, ensure_ascii=False) + "\n"
        file.write(text.encode("utf-8", "backslashreplace"))


def _array_pieces(name: str, text: str) -> Iterator[str]:
    """What lies before an item and the item, in turn; and last what follows them all."""
    gap = ARRAY_START.match(text)
    end = 0
    while gap and not ARRAY_END.fullmatch(text, gap.end()):
        try:
            _, end = DECODER.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise _invalid(f"{name}, line {getattr(error, 'lineno', 1)}", error) from None
        yield gap[0]
        yield text[gap.end() : end]
        gap = SEPARATOR.match(text, end)
    if not gap and not ARRAY_END.fullmatch(text, end):
        line = text.count("\n", 0, end) + 1
        raise TableError(f"{name}, line {line}: the JSON array breaks off. {REMEDY}")
    yield text[end:]


def _invalid(place: str, error: Exception) -> TableError:
    return TableError(f"{place}: invalid JSON ({getattr(error, 'msg', error)}). {REMEDY}")


def _json_value(cell: str) -> Any:
    if isinstance(cell, Nested):  # JSON has no NaN and no infinity
        return json.loads(cell, parse_constant=lambda _: None)
    return str(cell) if isinstance(cell, Timestamp) else to_value(cell)


def _with_members(text: str, cells: Mapping[str, str]) -> str:
    """The object ``text`` with these members: old ones in their places, and new ones last."""
    values = {
        key: json.dumps(_json_value(cell), ensure_ascii=text.isascii())
        for key, cell in cells.items()
    }
    spans = list(_value_spans(text))
    for key, start, end in reversed(spans):
        if key in values:
            text = text[:start] + values.pop(key) + text[end:]
    members = [f"{json.dumps(key)}: {value}" for key, value in values.items()]
    end = text.rindex("}")
    gap = " "
    if indented := re.match(r"\{(\r?\n\s*)", text):  # then each new member gets a line too
        end = len(text[:end].rstrip())
        gap = indented[1]
    added = "".join(f",{gap}{member}" for member in members)
    return text[:end] + (added if spans else added[1:].lstrip()) + text[end:]


def _without_members(text: str, keys: Set[str]) -> str:
    """The object ``text``, less each of these members and the comma that sets it apart."""
    spans = list(_value_spans(text))
    opening = text.index("{") + 1
    ends = [opening, *(end for _, _, end in spans)]
    members = (
        text[start:end]
        for start, (key, _, end) in zip(ends, spans, strict=False)
        if key not in keys
    )
    return text[:opening] + re.sub(r"\A\s*, ?", "", "".join(members)) + text[ends[-1] :]


def _value_spans(text: str) -> Iterator[tuple[str, int, int]]:
    """Each key of a valid object, with where its value starts and ends."""
    position = text.index("{") + 1
    while text[position:].lstrip()[0] != "}":
        key, position = DECODER.raw_decode(text, text.index('"', position))
        start = text.index(":", position) + 1
        while text[start].isspace():
            start += 1
        _, position = DECODER.raw_decode(text, start)
        yield key, start, position
