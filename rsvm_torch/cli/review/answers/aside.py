"""Answers whose rows are gone or uncertain wait beside the result, in case the rows return."""

import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from rsvm_torch.cli.review.answers.file import Answer, Answers, as_json, read_answers
from rsvm_torch.cli.review.answers.saves import Save
from rsvm_torch.cli.review.checks import Check
from rsvm_torch.cli.review.io.names import aside_path
from rsvm_torch.support.files import atomic_write

MOST_EXAMPLES = 100


def read_aside(result: Path) -> list[Save]:
    path = aside_path(result)
    return [Save(path, own) for own in read_answers(path)] if path.is_file() else []


def set_aside(file: Answers, lost: Sequence[Answer]) -> Answers:
    """The ``lost`` ones, with some others as examples, which show whether IDs were renumbered."""
    others = (own for own in file.answers if own not in lost)
    examples = [
        Answer(own.key, own.row, Check(own.check.label), is_example=True)
        for own in islice(others, MOST_EXAMPLES)
    ]
    return file._replace(answers=[*lost, *examples], is_aside=True)


def write_aside(result: Path, lost: Sequence[Answers]) -> None:
    """In place of those that waited there. Each of these must be in the result, or ``lost``."""
    if not lost:
        aside_path(result).unlink(missing_ok=True)
        return
    with atomic_write(aside_path(result)) as file:
        file.write(json.dumps(list(map(as_json, lost)), indent=1).encode())
