"""JSON Lines: one object a line. A line keeps its text, and only the values that change do."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

from rsvm_torch.tables.cells import Timestamp, to_cell, to_value
from rsvm_torch.tables.decoding import Encoding, decode
from rsvm_torch.tables.sheet import Edit, Sheet, TableError, bounded

SUFFIXES = (".jsonl", ".ndjson", ".json")
DECODER = json.JSONDecoder()


class JsonLines(Sheet):
    """The keys of all objects as a header, and a row for each object."""

    unit = "line"
    is_typed = True
    has_keys = True

    def __init__(self, name: str, text: str, encoding: Encoding) -> None:
        super().__init__(name, [])
        self.encoding = encoding
        self.texts = io.StringIO(text, newline="").readlines()
        self.lines = [0, *(n for n, line in enumerate(self.texts, 1) if line.strip())]
        positions: dict[str, int] = {}
        rows = bounded(name, (self._row(line, positions) for line in self.lines[1:]))
        self.rows = [list(positions), *rows]

    def keeps_format(self, suffix: str) -> bool:
        return suffix in SUFFIXES

    def write(self, file: BinaryIO, edit: Edit) -> None:
        keys = dict(enumerate(self.rows[0])) | dict(edit.cells.get(0, {}))
        texts = list(self.texts)
        for i, cells in edit.cells.items():
            if i > 0:
                index = self.lines[i] - 1
                texts[index] = _with_members(texts[index], {keys[j]: cells[j] for j in cells})
        file.write(self.encoding.mark)
        # Only a JSON escape can spell half of a surrogate pair, and this handler writes one.
        file.writelines(text.encode(self.encoding.codec, "backslashreplace") for text in texts)

    def _row(self, line: int, positions: dict[str, int]) -> list[str]:
        """The cells of a line. Its new keys are added to ``positions``."""
        remedy = "JSON Lines has one whole JSON object on each line."
        try:
            record = json.loads(self.texts[line - 1])
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise TableError(
                f"{self.name}, line {line}: invalid JSON ({cause}). {remedy}"
            ) from None
        if not isinstance(record, dict):
            raise TableError(f"{self.name}, line {line}: this JSON is not an object. {remedy}")
        cells = {positions.setdefault(key, len(positions)): record[key] for key in record}
        return [to_cell(cells.get(j)) for j in range(len(positions))]


def read_json_lines(name: str, raw: bytes, codec: str | None, expected: str) -> JsonLines:
    """The objects of a file."""
    text, encoding, notes = decode(name, raw, codec, expected)
    if text.lstrip().startswith("["):
        raise TableError(f"{name} holds a JSON array. Save it as JSON Lines, one object a line.")
    try:
        sheet = JsonLines(name, text, encoding)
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


def _json_value(cell: str) -> Any:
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
    comma = ", " if spans and members else ""
    brace = text.rindex("}")
    return text[:brace] + comma + ", ".join(members) + text[brace:]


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
