"""Run the command, and read what it wrote."""

import json
import re
from pathlib import Path

import pytest

from rsvm_torch.__main__ import main


def review(*arguments):
    main(["review", *map(str, arguments)])


def refusal(*arguments):
    """The one line with which the command stops."""
    with pytest.raises(SystemExit) as stop:
        review(*arguments)
    assert "\n" not in stop.value.code
    return stop.value.code


def questionnaire(report):
    page = Path(report).read_text("utf-8")
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page, re.S)[1])


def save_answers(report, answer_for, path="answers.json"):
    """Write the file that the page would save. ``answer_for`` takes the number of a row."""
    asked = questionnaire(report)
    answers = [
        {
            "key": question["key"],
            "row": question["row"],
            "label": asked["classes"][question["given"]],
            "verified_label": answer_for(question["row"]),
        }
        for question in asked["questions"]
    ]
    Path(path).write_text(json.dumps(asked["file"] | {"answers": answers}))
    return answers
