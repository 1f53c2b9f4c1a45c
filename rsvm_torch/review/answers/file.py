"""The file of answers that the report's page saves.

Version 2 adds to version 1: longer keys, left-out and skipped rows, the answers that one replaces,
examples of each class, and which page saved the file when.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rsvm_torch.review.answers.keys import Key, KeyColumns
from rsvm_torch.review.checks import Check
from rsvm_torch.review.files.added import LEFT_OUT, STATUSES, VERIFIED
from rsvm_torch.tables import TableError

FORMAT = "rsvm answers"
VERSION = 2  # a change to the keys needs a new one, and must still read the older ones
MOST_BYTES = 50_000_000


class Answer(NamedTuple):
    """A check, and the row that it belongs to. One that decides nothing shows what a label was."""

    key: Key
    row: int  # as the report showed it
    check: Check
    replaces: Sequence[Check] = ()  # earlier decisions on that row, which the person has changed
    path: str = ""  # where its picture was, if that is known

    @property
    def name(self) -> str:
        return repr(self.path) if self.path else f"row {self.row}"


class Answers(NamedTuple):
    """The file."""

    table: str
    label_column: str
    columns: KeyColumns
    answers: list[Answer]
    n_verified: int = 0  # in the table, when the questions were asked
    page: str = ""
    saved_at: float = 0.0


def blank_file(
    out: Path, label: str, columns: KeyColumns, n_verified: int, examples: list[dict[str, Any]]
) -> dict[str, Any]:
    """The JSON to which the page adds its answers. The ``examples`` show if a class is renamed."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "table": out.name,
        "label_column": str(label),
        "key_columns": columns.content,
        "id_columns": columns.ids,
        "n_verified": n_verified,
        "examples": examples,
        "answers": [],
    }


def read_answers(path: Path) -> Answers:
    problem = f"{path} is not a file of answers, or is damaged. Save it again from the report."
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MOST_BYTES))
        is_ours = content["format"] == FORMAT
        is_newer = content["version"] > VERSION
    except (ValueError, LookupError, TypeError, RecursionError):
        raise TableError(problem) from None
    if not is_ours:
        raise TableError(problem)
    if is_newer:
        raise TableError(f"{path} was saved by a newer release. Upgrade rsvm-torch to read it.")
    try:
        names = content["key_columns"], content.get("id_columns", [])
        return Answers(
            table=str(content["table"]),
            label_column=str(content["label_column"]),
            columns=KeyColumns(*(list(map(str, own)) for own in names)),
            answers=list(map(_answer, [*content["answers"], *content.get("examples", [])])),
            n_verified=int(content["n_verified"]),
            page=str(content.get("page", "")),
            saved_at=float(content.get("saved_at", 0)),
        )
    except (ValueError, LookupError, TypeError, OverflowError, AttributeError):
        raise TableError(problem) from None


def _answer(entry: dict[str, Any]) -> Answer:
    """Among the decisions that it replaces, ``null`` stands for leaving the row out."""
    label = str(entry["label"])
    status = STATUSES[entry["status"]] if entry.get("status") else ""
    check = Check(label, str(entry.get(VERIFIED, "")), status)
    replaces = [
        Check(label, status=LEFT_OUT) if own is None else Check(label, str(own))
        for own in entry.get("replaces", [])
    ]
    return Answer(Key.parse(str(entry["key"])), int(entry["row"]), check, replaces)
