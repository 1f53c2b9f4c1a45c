"""The file of answers that the report's page saves."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rsvm_torch.classifier.columns import Featuriser
from rsvm_torch.classifier.columns.measurement import Measurement
from rsvm_torch.classifier.columns.state import from_state, state_of
from rsvm_torch.classifier.tables import TableError
from rsvm_torch.cli.review.answers.keys import Key, KeyColumns
from rsvm_torch.cli.review.checks import Check
from rsvm_torch.cli.review.io.added import LEFT_OUT, STATUSES, VERIFIED
from rsvm_torch.migrations import answers as migrations

FORMAT = "rsvm answers"
VERSION = 3  # a change to the keys needs a new one
MOST_BYTES = 50_000_000
DAMAGE = (ValueError, LookupError, TypeError, OverflowError, AttributeError, RecursionError)


class Answer(NamedTuple):
    """A check, and the row that it belongs to. One that decides nothing shows what a label was."""

    key: Key
    row: int  # as the report showed it
    check: Check
    replaces: Sequence[Check] = ()  # earlier decisions on that row, which the person has changed
    path: str = ""  # where its picture was, if that is known
    is_example: bool = False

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
    is_aside: bool = False  # so that the rows' places and marks say nothing any more


def as_json(file: Answers) -> dict[str, Any]:
    """The page adds its answers to this. The examples show if a class is renamed."""
    columns = file.columns
    readings = columns.measured and state_of(Featuriser(columns.measured, None))["columns"]
    return {
        "format": FORMAT,
        "version": VERSION,
        "table": file.table,
        "label_column": str(file.label_column),
        "key_columns": columns.content,
        "id_columns": columns.ids,
        "readings": readings,
        "n_verified": file.n_verified,
        "examples": [_entry(own) for own in file.answers if own.is_example],
        "answers": [_entry(own) for own in file.answers if not own.is_example],
    }


def read_answers(path: Path) -> list[Answers]:
    """One, but for the file of those that were set aside, which is a list."""
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(MOST_BYTES))
        is_aside = bool(content) and isinstance(content, list)
        parts = content if is_aside else [content]
        if any(own["format"] != FORMAT for own in parts):
            raise ValueError
        if all(own["version"] <= VERSION for own in parts):
            return [_from_json(migrations.upgraded(own), is_aside) for own in parts]
    except DAMAGE:
        raise TableError(
            f"{path} is not a file of answers, or is damaged. Save it again from the report."
        ) from None
    raise TableError(f"{path} was saved by a newer release. Upgrade rsvm-torch to read it.")


def _from_json(content: dict[str, Any], is_aside: bool) -> Answers:
    measured = content["readings"]
    if measured is not None:
        measured = from_state({"columns": measured, "decimal": None}).columns
        if not all(isinstance(own.reading, Measurement) for own in measured):
            raise ValueError
    key_columns = list(map(str, content["key_columns"]))
    id_columns = list(map(str, content["id_columns"]))
    examples = [_answer(own)._replace(is_example=True) for own in content["examples"]]
    return Answers(
        table=str(content["table"]),
        label_column=str(content["label_column"]),
        columns=KeyColumns(key_columns, id_columns, measured),
        answers=[*map(_answer, content["answers"]), *examples],
        n_verified=int(content["n_verified"]),
        page=str(content.get("page", "")),
        saved_at=float(content.get("saved_at", 0)),
        is_aside=is_aside,
    )


def _answer(entry: dict[str, Any]) -> Answer:
    """Among the decisions that it replaces, ``null`` stands for leaving the row out."""
    label = str(entry["label"])
    status = STATUSES[entry["status"]] if entry.get("status") else ""
    check = Check(label, str(entry.get(VERIFIED, "")), status)
    replaces = [
        Check(label, status=LEFT_OUT) if own is None else Check(label, str(own))
        for own in entry.get("replaces", [])
    ]
    key = Key.parse(str(entry["key"]))
    return Answer(key, int(entry["row"]), check, replaces, str(entry.get("path", "")))


def _entry(answer: Answer) -> dict[str, Any]:
    check = answer.check
    replaces = [None if own.status == LEFT_OUT else own.verified_label for own in answer.replaces]
    optional = {VERIFIED: check.verified_label, "status": check.status}
    entry = {"key": str(answer.key), "row": answer.row, "label": check.label}
    filled = {**optional, "replaces": replaces, "path": answer.path}
    return entry | {name: value for name, value in filled.items() if value}
