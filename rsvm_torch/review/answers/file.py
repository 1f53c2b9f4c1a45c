"""The file of answers that the report's page saves."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsvm_torch.review.files.added import VERIFIED
from rsvm_torch.review.labels import NO_LABEL, Labels
from rsvm_torch.tables import TableError

FORMAT = "rsvm answers"
VERSION = 1  # a change to the keys needs a new one, and must still read this one
MOST_BYTES = 50_000_000


class Answer(NamedTuple):
    """One entry of the file."""

    key: str
    row: int  # as the report showed it
    label: str
    verified_label: str


class Answers(NamedTuple):
    """The file."""

    table: str
    label_column: str
    key_columns: list[str]
    n_verified: int  # in the table, when the questions were asked
    answers: list[Answer]


def blank_file(out: Path, label: str, key_columns: list[str], labels: Labels) -> dict[str, Any]:
    """The JSON to which the page adds its answers."""
    n_verified = int(np.sum(labels.verified != NO_LABEL))
    blank = Answers(out.name, str(label), key_columns, n_verified, [])
    return {"format": FORMAT, "version": VERSION, **blank._asdict()}


def read_answers(path: Path) -> Answers:
    if not path.is_file():
        raise TableError(f"{path} does not exist. Look for it among your browser's downloads.")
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
        answers = [
            Answer(str(own["key"]), int(own["row"]), str(own["label"]), str(own[VERIFIED]))
            for own in content["answers"]
        ]
        return Answers(
            table=str(content["table"]),
            label_column=str(content["label_column"]),
            key_columns=list(map(str, content["key_columns"])),
            n_verified=int(content["n_verified"]),
            answers=answers,
        )
    except (ValueError, LookupError, TypeError, OverflowError):
        raise TableError(problem) from None
